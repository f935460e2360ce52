"""A paragraph for a paper's methods section: aims, data, estimands, methods and performance."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from experiments.planning.cell import Cell, in_words
from experiments.report.findings import Findings, distinct
from smclab.errors import counted

ADEMP = "Morris, White and Crowther (2019), Stat. Med. 38, 2074–2102"
_MOST_ITEMS = 12
_SOFTWARE = ("python", "numpy", "numba")
_MEASURES = {
    "mean": "the mean",
    "bias": "the bias",
    "empirical_se": "the empirical standard error",
    "mse": "the mean squared error",
    "model_se": "the model-based standard error",
    "coverage": "the coverage of 95% intervals",
}
_NOT_OF_THE_DESIGN = {"name", "dataset", "fixed", "parameters", "time_limit", "threads"}


def _series(items: Iterable[str], last: str = "and") -> str:
    found = distinct(items)
    if len(found) > _MOST_ITEMS:
        found = [*found[: _MOST_ITEMS - 1], f"{len(found) - _MOST_ITEMS + 1:,} others"]
    return f" {last} ".join(filter(None, [", ".join(found[:-1]), *found[-1:]]))


def _cited(reference: str) -> str:
    """The authors and the year, to stand in brackets."""
    authors, bracket, rest = reference.partition(" (")
    return f"{authors} {rest.partition(')')[0]}" if bracket else reference


def _with(cells: Sequence[Cell], section: str, keys: Iterable[str]) -> str:
    """The values that these settings take over the cells."""
    phrases = []
    for key in (key for key in distinct(keys) if key not in _NOT_OF_THE_DESIGN):
        values = (cell.definition[section].get(key) for cell in cells)
        if words := [in_words(value) for value in values if value is not None]:
            phrases.append(f"{key} = {_series(words, 'or')}")
    separator = "; " if any("," in phrase for phrase in phrases) else ", "
    return f" with {separator.join(phrases)}" * bool(phrases)


def _varied(cells: Sequence[Cell], section: str) -> list[str]:
    gridded = {part for key in cells[0].columns for part in key.split(".")}
    return [key for key in cells[0].definition[section] if key in gridded]


def _data(spec: Mapping[str, Any], cells: Sequence[Cell]) -> str:
    first, given = cells[0], spec["data"]
    names = _series(cell.definition["model"]["name"] for cell in cells)
    model = f"the {names} model{_with(cells, 'model', first.definition['model'])}"
    sizes = [key for key in ("T", "subjects", "periods") if key in first.definition["data"]]
    settings = _with(cells, "data", [*sizes, *given, *_varied(cells, "data")])
    if first.dataset:
        return (
            f"We fitted {model} to one observed data set{settings}, so the replicates differ only "
            "in the methods' random numbers."
        )
    sets = "one data set for all replicates" if first.has_one_sample else "each replicate's data"
    drawn = " The free parameters' true values were drawn from their priors."
    return (
        f"We simulated {sets}{settings}, under {model}. All methods saw the same data."
        + drawn * bool(given.get("parameters") == "prior")
    )


def _methods(spec: Mapping[str, Any], cells: Sequence[Cell]) -> Iterable[str]:
    for listed in spec["methods"]:
        label = listed.get("label") or listed["name"]
        if own := [cell for cell in cells if cell.method == label]:
            remarks = [listed["name"] * (label != listed["name"]), _cited(own[0].reference)]
            bracket = f" ({'; '.join(filter(None, remarks))})" * any(remarks)
            keys = [*listed, "particles", *_varied(own, "method")]
            yield f"{label}{bracket}{_with(own, 'method', keys)}"


def _performance(spec: Mapping[str, Any], findings: Findings) -> str:
    rows = [results.summary[0] for results in findings.cells]
    sizes = sorted({row["n"] + row["failed"] for row in rows})
    size = f"{sizes[0]:,} to " * (len(sizes) > 1) + counted(sizes[-1], "replicate")
    rule = spec["replicates"]
    stop = f", stopping at {in_words(rule['until'])}" if isinstance(rule, dict) else ""
    measures = [
        words
        for key, words in _MEASURES.items()
        if any(findings.has(q, key) for q in findings.main)
    ]
    text = f"Each setting of each method had {size}{stop}."
    if measures:
        text += f" We report {_series(measures)}, with Monte Carlo errors ({_cited(ADEMP)})."
    if failed := sum(row["failed"] for row in rows):
        text += f" The measures leave out {counted(failed, 'failed fit')}."
    if doubtful := sum(row["on_bound"] + row["not_converged"] for row in rows):
        text += f" They include {counted(doubtful, 'fit')} on a bound or not converged."
    return text


def paragraph(
    spec: Mapping[str, Any], findings: Findings, versions: Mapping[str, str], command: str
) -> tuple[str, list[str]]:
    """With its references."""
    cells = [results.cell for results in findings.cells]
    verb = "compare" if len(findings.methods) > 1 else "assess"
    estimands = findings.main or cells[0].targets
    software = _series(f"{name} {versions[name]}" for name in _SOFTWARE if name in versions)
    sentences = [
        f"Our aim was to {verb} {_series(findings.methods)} by a Monte Carlo study.",
        _data(spec, cells),
        f"The estimand{'s were' if len(estimands) > 1 else ' was'} {_series(estimands)}.",
        f"We ran {'; '.join(_methods(spec, cells))}.",
        _performance(spec, findings),
        f"The study ran on smclab {versions.get('smclab', '')} ({software}) with the seed "
        f"{spec['seed']}, and the command “{command}” reproduces it.",
    ]
    return " ".join(sentences), sorted({ADEMP, *filter(None, (c.reference for c in cells))})
