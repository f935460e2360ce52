"""Numbers rounded to their Monte Carlo error, and tables as Markdown or LaTeX."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from smclab.errors import printable


class Number(NamedTuple):
    """As it is shown: value (error) × 10^exponent."""

    value: str
    error: str = ""
    exponent: int = 0

    def __str__(self) -> str:
        figures = f"{self.value} ({self.error})" if self.error else self.value
        return f"{figures} e{self.exponent}" if self.exponent else figures


Entry = str | Number
NOTHING = "–"


def rounded(value: float | None, error: float | None = None) -> Entry:
    """To the second digit of the error. Without one, to seven digits of its own."""
    if value is None:
        return NOTHING
    if not error or error < 1e-12 * abs(value):
        digits, _, power = f"{value + 0.0:.7g}".partition("e")
        return Number(digits, exponent=int(power or 0))
    place = int(f"{error:.1e}".partition("e")[2]) - 1
    size = math.floor(math.log10(max(abs(value), error)))
    exponent = 0 if -4 <= size <= 6 else size

    def shown(number: float) -> str:
        scaled = round(number, -place) / 10.0**exponent if exponent > -300 else 0.0
        return f"{scaled + 0.0:.{max(exponent - place, 0)}f}"

    return Number(shown(value), shown(error), exponent)


_LATEX = {letter: f"\\{letter}" for letter in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # At a row's start, these would be read as the arguments of the line break before it.
    "[": "{[}",
    "*": "{*}",
    "–": "--",
    "−": "$-$",
    "×": r"$\times$",
}


def _in_latex(entry: Entry) -> str:
    if isinstance(entry, str):
        return "".join(_LATEX.get(letter, letter) for letter in printable(entry))
    error = rf"\;({entry.error})" if entry.error else ""
    power = rf" \times 10^{{{entry.exponent}}}" if entry.exponent else ""
    return f"${entry.value}{error}{power}$"


def _in_markdown(entry: Entry) -> str:
    if isinstance(entry, Number):
        return str(entry)
    # An underscore inside a word is plain already.
    return re.sub(r"[\\`*\[\]<>|&$~#@]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", printable(entry))


class Sheet(NamedTuple):
    """A table for people. Its first `labels` columns say what a row is."""

    name: str
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[Entry]]
    labels: int

    def markdown(self) -> str:
        lines = [list(map(_in_markdown, row)) for row in (self.header, *self.rows)]
        rule = [":--" if column < self.labels else "--:" for column in range(len(self.header))]
        table = "".join(f"| {' | '.join(line)} |\n" for line in (lines[0], rule, *lines[1:]))
        return f"{_in_markdown(self.caption)}\n\n{table}"

    def latex(self) -> str:
        header, *rows = (
            " & ".join(map(_in_latex, row)) + r" \\" for row in (self.header, *self.rows)
        )
        columns = "l" * self.labels + "r" * (len(self.header) - self.labels)
        lines = [
            r"% Needs \usepackage{booktabs}.",
            r"\begin{table}",
            r"\centering\footnotesize",
            rf"\caption{{{_in_latex(self.caption)}}}",
            rf"\begin{{tabular}}{{{columns}}}",
            *(r"\toprule", header, r"\midrule", *rows, r"\bottomrule"),
            r"\end{tabular}",
            r"\end{table}",
        ]
        return "\n".join(lines) + "\n"
