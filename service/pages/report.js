// A figure's SVG is in the page already, so its link is made from there.
for (const link of document.querySelectorAll("a[data-svg]")) {
  const text = new XMLSerializer().serializeToString(link.closest("figure").querySelector("svg"));
  link.href = URL.createObjectURL(new Blob([text], { type: "image/svg+xml" }));
}
