"""A summary laid out as a paper would: the data's settings down, the methods across."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import starmap
from typing import Any

from rich import box
from rich.cells import cell_len
from rich.console import Group
from rich.table import Table
from rich.text import Text

from experiments.fitting.statuses import COUNT_WORDS
from experiments.report.markup import rounded
from smclab.errors import printable

Row = Mapping[str, Any]
Key = tuple[Any, ...]

_UNSET = "–"
_WITH_TRUTH = (
    ("Bias", "bias"),
    ("Empirical SE", "empirical_se"),
    ("MSE", "mse"),
    ("Coverage of 95% intervals", "coverage"),
)


def _setting(value: Any) -> str:
    if value is None:
        return _UNSET
    return f"{value:.10g}" if isinstance(value, float) else printable(value)


def _keys_down(rows: Sequence[Row], grid: Sequence[str]) -> list[str]:
    """Those that multiply every method, but for the particles."""
    methods = {row["method"] for row in rows}

    def is_shared(key: str) -> bool:
        pairs = {(row["method"], row[key]) for row in rows}
        return len(pairs) == len(methods) * len({row[key] for row in rows})

    shared = (key for key in grid if key == "quantity" or is_shared(key))
    return [key for key in shared if key.split(".")[-1] != "particles"]


def _heading(method: str, settings: Sequence[tuple[str, Any]]) -> list[str]:
    lines = [printable(method)]
    for key, value in settings:
        name = "P" if key == "particles" else printable(key)
        lines.append("" if value is None else f"{name}={_setting(value)}")
    return lines


def _shown(row: Row, measure: str, error: str) -> list[str]:
    if isinstance(entry := rounded(row[measure], row[error]), str):
        return [entry, ""]
    power = f"e{entry.exponent}" if entry.exponent else ""
    under = f"({entry.error}{power})" if entry.error else ""
    if measure == "coverage" and row["intervals"] < row["n"]:
        under = f"{under} of {row['intervals']}".strip()
    return [entry.value + power, under]


def _layout(
    rows: Sequence[Row], grid: Sequence[str], down: Sequence[str], measure: str, error: str
) -> tuple[dict[Key, dict[Key, list[str]]], list[Key]]:
    """Each column's entries by their place. A method that lacks a key fills all that key's rows."""
    settings = list(dict.fromkeys(tuple(_setting(row[key]) for key in down) for row in rows))

    def covers(loose: Key, place: Key) -> bool:
        return all(mine in (theirs, _UNSET) for mine, theirs in zip(loose, place, strict=True))

    reach = {
        own: [p for p in settings if covers(own, p)] if _UNSET in own else [own] for own in settings
    }
    places = [own for own in settings if len(reach[own]) == 1]
    columns: dict[Key, dict[Key, list[str]]] = {}
    for row in rows:
        across = [(key, row[key]) for key in grid if key not in down]
        column = columns.setdefault(tuple(_heading(row["method"], across)), {})
        for place in reach[tuple(_setting(row[key]) for key in down)]:
            column[place] = _shown(row, measure, error)
    return columns, places


def _width(heading: Key, column: Mapping[Key, list[str]]) -> int:
    return 1 + max(cell_len(line) for lines in [heading, *column.values()] for line in lines)


def _tables(
    title: str, rows: Sequence[Row], grid: Sequence[str], measure: str, error: str, width: int
) -> Iterator[Group]:
    """One table. If it is too wide, all its settings go down, or else it is cut into several."""
    for down in (_keys_down(rows, grid), list(grid), _keys_down(rows, grid)):
        columns, places = _layout(rows, grid, down, measure, error)
        stub = sum(max(cell_len(line[i]) for line in [down, *places]) + 1 for i in range(len(down)))
        if stub + sum(starmap(_width, columns.items())) <= width:
            break

    groups: list[list[Key]] = []
    room = 0
    for heading, column in columns.items():
        needed = _width(heading, column)
        if not groups or needed > room:
            groups.append([])
            room = width - stub
        groups[-1].append(heading)
        room -= needed

    spare = min(room // (len(columns) + len(down)), 2) if len(groups) == 1 and room > 0 else 0
    for index, group in enumerate(groups):
        caption = Text(title + (", continued" if index else ""), "bold")
        table = Table(box=box.SIMPLE_HEAD, padding=(0, 0, 0, spare), show_edge=False)
        for header in [*([printable(key)] for key in down), *group]:
            table.add_column(Text("\n".join(header)), justify="right", overflow="fold")
        for place in places:
            pairs = (columns[heading].get(place, ["", ""]) for heading in group)
            entries = (
                Text.assemble(value, (f"\n{under}".rstrip(), "dim")) for value, under in pairs
            )
            table.add_row(*map(Text, place), *entries)
        yield Group(caption, table)


def paper_tables(
    summary: Sequence[Row], spec: Mapping[str, Any], width: int, own_code: bool = False
) -> Iterator[Group]:
    """A simulation study of built-in estimators shows its free parameters; any other, all."""
    columns = list(summary[0])
    grid = columns[1 : columns.index("quantity")]
    everything = not (spec["estimate"] and any(row["truth"] is not None for row in summary))
    is_one_fit = all(row["truth"] is None and row["n"] <= 1 for row in summary)
    if is_one_fit:
        keys = [*grid, "quantity"]
        yield from _tables("Estimates (standard error)", summary, keys, "mean", "model_se", width)
    for quantity in () if is_one_fit else dict.fromkeys(row["quantity"] for row in summary):
        rows = [row for row in summary if row["quantity"] == quantity]
        name = printable(quantity)
        if any(row["bias"] is not None for row in rows):
            for title, measure in _WITH_TRUTH:
                if any(row[measure] is not None for row in rows):
                    heading = f"{title} of {name} (Monte Carlo error)"
                    yield from _tables(heading, rows, grid, measure, f"{measure}_mcse", width)
        elif (
            everything
            or quantity.startswith("forecast_")
            or (own_code and quantity not in ("log_likelihood", "min_ess"))
        ):
            heading = f"Mean of {name} (SD over replicates)"
            yield from _tables(heading, rows, grid, "mean", "empirical_se", width)
    times = [
        row | {"ms": row["seconds"] and float(f"{1000 * row['seconds']:.3g}"), "exact": None}
        for row in _cells(summary)
    ]
    yield from _tables("Milliseconds a fit", times, grid, "ms", "exact", width)


def _cells(summary: Sequence[Row]) -> list[dict[str, Any]]:
    """One row of each."""
    columns = list(summary[0])
    labels = columns[: columns.index("quantity")]
    return list({tuple(row[key] for key in labels): dict(row) for row in summary}.values())


def fit_counts(summary: Sequence[Row]) -> dict[str, int]:
    """How many fits failed, ended on a bound, or did not converge."""
    return {kind: sum(row[kind] for row in _cells(summary)) for kind in COUNT_WORDS}
