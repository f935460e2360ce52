const PAGE = 50;
const query = new URLSearchParams(location.search);
const offset = Math.max(parseInt(query.get("offset")) || 0, 0);
let wantedReport = query.get("report");
const element = (id) => document.getElementById(id);
const count = (number) => number.toLocaleString("en");
const rows = new Map();

function get(path) {
  const token = sessionStorage.getItem("token");
  return fetch(path, { headers: token ? { Authorization: `Bearer ${token}` } : {} });
}

function complain(text) {
  element("trouble").textContent = text;
  element("trouble").hidden = !text;
}

// A link cannot carry the token, so the report is fetched and then shown.
async function fetchAndShow(report) {
  const response = await get(report);
  if (response.ok) location.href = URL.createObjectURL(await response.blob());
  else complain((await response.json()).detail);
}

function openWithToken(event) {
  if (!sessionStorage.getItem("token")) return;
  event.preventDefault();
  fetchAndShow(event.target.href);
}

// MLflow's pages link to a report by way of this page, which can ask for the token.
async function openWantedReport() {
  const report = `studies/${encodeURIComponent(wantedReport)}/report`;
  wantedReport = null;
  if (!sessionStorage.getItem("token")) return location.replace(report);
  history.replaceState(null, "", location.pathname);
  await fetchAndShow(report);
}

function offerComparison() {
  const logged = [...element("studies").tBodies[0].rows].filter((row) => !row.querySelector("input").disabled);
  const chosen = logged.filter((row) => row.querySelector("input").checked);
  const urls = chosen.map((row) => row.querySelector(".mlflow").href);
  const link = element("compare");
  const text = urls.length > 1 ? `Compare these ${urls.length} studies in MLflow` : "Tick studies to compare them in MLflow.";
  if (link.textContent !== text) link.textContent = text;
  element("comparing").hidden = logged.length < 2;
  if (urls.length < 2) return link.removeAttribute("href");
  const experiments = JSON.stringify(urls.map((url) => url.match(/#\/experiments\/([^/]+)/)[1]));
  const view = new URLSearchParams({ experiments, workflowType: "machine_learning", viewStateShareKey: "studies" });
  link.href = `${urls[0].split("#")[0]}#/compare-experiments/s?${view}`;
}

function duration(seconds) {
  if (seconds < 90) return `${Math.ceil(seconds)} s`;
  return seconds < 5400 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
}

function rowOf(study) {
  if (!rows.has(study.id)) {
    rows.set(study.id, element("row").content.firstElementChild.cloneNode(true));
    rows.get(study.id).querySelector(".report").addEventListener("click", openWithToken);
  }
  const row = rows.get(study.id);
  const { fits, tracking } = study;
  const remarks = [
    study.seconds_left && `about ${duration(study.seconds_left)} left`,
    fits.failed && `${count(fits.failed)} failed`,
    tracking.done < tracking.total && `${count(tracking.done)} of ${count(tracking.total)} in MLflow`,
  ];
  const texts = {
    ...study,
    fits: `${count(fits.done)} / ${count(fits.total)}`,
    remark: remarks.filter(Boolean).join(", "),
    submitted: new Date(study.created_at).toLocaleString([], { dateStyle: "medium", timeStyle: "short" }),
  };
  for (const part of row.querySelectorAll("[data-part]")) {
    // Writing the same text again would undo a reader's selection.
    if (part.textContent !== texts[part.dataset.part]) part.textContent = texts[part.dataset.part];
  }
  Object.assign(row.querySelector("progress"), { max: fits.total, value: fits.done });
  row.querySelector(".report").href = `studies/${study.id}/report`;
  Object.assign(row.querySelector(".mlflow"), { href: study.mlflow_url ?? "", hidden: !study.mlflow_url });
  row.querySelector("input").disabled = !study.mlflow_url;
  return row;
}

function show({ items, total }) {
  const body = element("studies").tBodies[0];
  const wanted = items.map(rowOf);
  if (wanted.length !== body.rows.length || wanted.some((row, index) => row !== body.rows[index])) {
    body.replaceChildren(...wanted);
  }
  element("studies").hidden = !items.length;
  element("empty").hidden = total > 0;
  offerComparison();
  Object.assign(element("newer"), { href: `?offset=${Math.max(offset - PAGE, 0)}`, hidden: !offset });
  Object.assign(element("older"), { href: `?offset=${offset + PAGE}`, hidden: offset + PAGE >= total });
}

async function refresh() {
  const response = await get(`studies?limit=${PAGE}&offset=${offset}`);
  const answer = await response.json();
  element("login").hidden = response.status !== 401;
  if (response.ok) show(answer);
  if (response.status !== 401) complain(response.ok ? "" : answer.detail);
  else complain(sessionStorage.getItem("token") ? "The token is wrong." : "This service needs its token.");
  if (response.ok && wantedReport) await openWantedReport();
}

async function follow() {
  if (!document.hidden) await refresh().catch(() => complain("The service does not answer."));
  setTimeout(follow, 1000);
}

element("studies").addEventListener("change", offerComparison);
element("login").addEventListener("submit", (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", event.target.token.value);
});
follow();
