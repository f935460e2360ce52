"""A study's report: one page, and the same figures and tables as files."""

import base64
import re
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

import yaml

from experiments.fitting.statuses import COUNT_WORDS
from experiments.report.findings import Findings, method_labels
from experiments.report.markup import Sheet
from experiments.report.paragraph import paragraph
from experiments.report.plots import drawn, with_file_names
from experiments.report.sheets import Line, sheets
from experiments.results.cell_results import CellResults
from experiments.spec.study import StudySpec
from service.pages.rendering import fragment, render
from smclab.errors import counted

# With the spec's 1 MB at most, these keep a page under 5 MB.
_FIGURE_BYTES, _TABLE_BYTES = 2_700_000, 1_000_000
_SOURCE_BYTES = 100_000
EXCERPT = "excerpt.html"  # the tables and figures, for a notebook
_MOST_ROWS, _OPEN_ROWS = 200, 60


class Subject(NamedTuple):
    """The study that a report is about."""

    id: str
    name: str
    state: str
    spec: Mapping[str, Any]
    notes: Sequence[str]
    versions: Sequence[Mapping[str, str]]  # each set that made some of its fits
    fits: int
    fits_done: int
    created_at: float
    troubles: Sequence[tuple[str, int]]  # the commonest reasons why fits failed
    sources: Mapping[str, str] = {}  # the user's own files


def _link(media_type: str, content: bytes) -> str:
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


def _figures(findings: Findings, files: dict[str, bytes]) -> tuple[dict[str, list[Any]], int]:
    """By section, as far as there is room; and how many have none."""
    sections: dict[str, list[Any]] = {}
    entries, room, omitted = [], _FIGURE_BYTES, 0
    for plot, made in drawn(findings, "svg", "pdf"):
        files |= {f"figures/{plot.name}.{kind}": content for kind, content in made.items()}
        if len(made["svg"]) > room:
            omitted += 1
            continue
        room -= len(made["svg"])
        svg = made["svg"][made["svg"].index(b"<svg") :].decode()
        entry = {"name": plot.name, "caption": plot.caption, "svg": svg, "pdf": ""}
        sections.setdefault(plot.section, []).append(entry)
        entries.append((entry, _link("application/pdf", made["pdf"])))
    for entry, link in entries:
        if len(link) <= room:
            entry["pdf"], room = link, room - len(link)
    return sections, omitted


def _tables(found: Sequence[Sheet], files: dict[str, bytes]) -> tuple[list[Any], int]:
    """As far as there is room; and how many have none."""
    tables, room, open_rows = [], _TABLE_BYTES, 0
    for sheet in found:
        files[f"tables/{sheet.name}.md"] = sheet.markdown().encode()
        files[f"tables/{sheet.name}.tex"] = sheet.latex().encode()
        if len(sheet.rows) > _MOST_ROWS:
            cut = f" These are the first {_MOST_ROWS} of {len(sheet.rows):,} rows."
            sheet = sheet._replace(caption=sheet.caption + cut, rows=sheet.rows[:_MOST_ROWS])
        links = {"md": sheet.markdown(), "tex": sheet.latex()}
        links = {
            kind: _link("text/plain;charset=utf-8", text.encode()) for kind, text in links.items()
        }
        # The page's own copy is no larger than the two links.
        if (size := 2 * sum(map(len, links.values()))) <= room:
            is_open = sheet.name.startswith("summary-") and open_rows < _OPEN_ROWS
            open_rows += is_open * (len(sheet.rows) + 5)
            tables.append({"sheet": sheet, "open": is_open, **links})
            room -= size
    return tables, len(found) - len(tables)


def _notices(study: Subject, cells: Sequence[CellResults], omitted: int) -> list[str]:
    notices = []
    if study.state != "finished":
        notices.append(
            f"The study is {study.state}: these results rest on {study.fits_done:,} of its "
            f"{study.fits:,} fits."
        )
    counts = {key: sum(results.summary[0][key] for results in cells) for key in COUNT_WORDS}
    if found := [f"{count:,} {COUNT_WORDS[key]}" for key, count in counts.items() if count]:
        notices.append(
            f"Of {study.fits_done:,} fits, {', '.join(found)}. All but the failed fits count in "
            "the measures."
        )
    notices += [f"{count:,} failed with: {reason[:300]}" for reason, count in study.troubles]
    if omitted:
        notices.append(
            f"{omitted:,} figures and tables have no room in this page. "
            f"`smclab results {study.id}` writes them all."
        )
    return [*notices, *study.notes]


class _Dumper(yaml.SafeDumper):
    """It quotes all text that a study file would read as a number, as 1e3."""


_Dumper.add_implicit_resolver(
    "tag:yaml.org,2002:float",
    re.compile(r"[-+]?[0-9_.]+([eE][-+]?[0-9]+)?$"),
    list("-+.0123456789"),
)


def _spec_as_yaml(spec: Mapping[str, Any]) -> str:
    given = {"name": spec["name"], "seed": spec["seed"], "replicates": spec["replicates"]}
    given |= StudySpec.read(spec).changed()
    return yaml.dump(
        given, Dumper=_Dumper, sort_keys=False, allow_unicode=True, default_flow_style=None
    )


def report_files(
    study: Subject, cells: Sequence[CellResults], comparisons: Sequence[Line]
) -> dict[str, bytes]:
    """`report.html`, its excerpt, `methods.txt`, `figures/`, `tables/` and `source/`."""
    files: dict[str, bytes] = {}
    findings = Findings(cells, method_labels(study.spec))
    sections, figures_omitted = _figures(findings, files)
    found = list(with_file_names(sheets(findings, comparisons))) if study.fits_done else []
    tables, tables_omitted = _tables(found, files)
    day = datetime.fromtimestamp(study.created_at, UTC).date()
    names = dict.fromkeys(name for versions in study.versions for name in versions)
    size = f"{counted(study.fits_done, 'fit')} in {counted(len(cells), 'cell')}"
    shown = {
        "study": study,
        "facts": f"Study {study.id} of {day}: {size}.",
        "notices": _notices(study, cells, figures_omitted + tables_omitted),
        "sections": sections,
        "tables": tables,
    }
    files |= {f"source/{path}": text.encode() for path, text in study.sources.items()}
    versions = {
        name: ", ".join(sorted({own[name] for own in study.versions if name in own}))
        for name in names
    }
    command = "smclab run study.yaml" + " --load source" * bool(study.sources)
    methods, references = paragraph(study.spec, findings, versions, command)
    files["methods.txt"] = "\n".join([methods, "", *references, ""]).encode()
    page = render(
        "report",
        **shown,
        sources=study.sources if sum(map(len, study.sources.values())) < _SOURCE_BYTES else {},
        most_labels=max((sheet.labels for sheet in found), default=0),
        spec=_spec_as_yaml(study.spec),
        has_dataset=bool(cells[0].cell.dataset),
        versions=versions,
        command=command,
        methods=methods,
        references=references,
    )
    return {"report.html": page, EXCERPT: fragment("excerpt", link=_link, **shown)} | files
