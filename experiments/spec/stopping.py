"""Running a cell until it is precise enough. It is judged at checkpoints that its study fixes,
on all its fits up to there, so where it stops does not depend on timing or on other cells."""

import difflib
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, Self

from pydantic import field_serializer, model_validator

from experiments.planning.cell import Cell
from experiments.results.measures import MEASURES, NEED_A_TRUTH
from experiments.spec.settings import Count, Name, Positive, Settings, extended, whole
from smc_core.inputs import LARGEST_COUNT
from smclab.errors import InputError, shown, unknown

NOTE_PREFIX = "replicates.until: "
_ERRORS = [name for name in MEASURES if name.endswith("_mcse")]


class _Until(Settings):
    quantity: Name | None = None
    """By default every free parameter; with none, log_likelihood."""

    @model_validator(mode="after")
    def _has_a_target(self) -> Self:
        if not self.targets:
            raise ValueError("needs a Monte Carlo error to reach, as bias_mcse: 0.005")
        return self

    @property
    def targets(self) -> dict[str, float]:
        return self.model_dump(exclude={"quantity"}, exclude_none=True)


_TARGETS: dict[str, Any] = dict.fromkeys(_ERRORS, (Positive | None, None))
if TYPE_CHECKING:
    Until = _Until
else:
    Until = extended(_Until, "Until", _TARGETS)


class Verdict(NamedTuple):
    go_on: bool
    note: str = ""  # why it stops short of its target


class Replicates(Settings):
    """Each cell runs until its Monte Carlo errors are at most the targets."""

    min: Annotated[int, *whole(ge=2, le=LARGEST_COUNT)] = 100
    max: Count
    until: Until

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.max < self.min:
            raise ValueError(f"has a `max` of {self.max}, under its `min` of {self.min}")
        return self

    @field_serializer("until")
    def _as_given(self, until: _Until) -> dict[str, Any]:
        return until.changed()

    def checkpoint(self, at_least: int) -> int:
        """The first from there on. They are `min`, then half as many again each time, and `max`."""
        count = self.min
        while count < at_least:
            count += (count + 1) // 2
        return count if count < self.max else self.max

    def check(self, cells: Iterable[Cell]) -> None:
        """Refuse what is known before any fit to be out of reach."""
        until: _Until = self.until
        for cell in cells:
            known = [name for name in cell.truths if name not in (until.quantity or "")]
            if until.quantity and not self._chosen(cell, cell.truths):
                if difflib.get_close_matches(until.quantity, known, cutoff=0.85):
                    message = unknown("quantity", until.quantity, known)
                    raise InputError("replicates.until.quantity", message)
            elif cell.dataset and cell.targets != ["log_likelihood"]:
                for error in until.targets.keys() - {"bias_mcse"}:
                    if error.removesuffix("_mcse") in NEED_A_TRUTH:
                        cause = "needs a truth, which real data lack: take mean_mcse"
                        raise InputError(f"replicates.until.{error}", cause)

    def _chosen(self, cell: Cell, names: Iterable[str]) -> list[str]:
        until: _Until = self.until
        if until.quantity is None:
            return cell.targets_among(list(names))
        return [name for name in names if f"{name}.".startswith(f"{until.quantity}.")]

    def judge(self, cell: Cell, summary: Sequence[Mapping[str, Any]], done: int) -> Verdict:
        """On the summary of a cell's first `done` replicates."""
        until: _Until = self.until
        rows = {row["quantity"]: row for row in summary}
        too_few = max(row["n"] for row in summary) < 2
        names = self._chosen(cell, rows)
        missed, lacking = too_few, "" if names else shown(until.quantity)
        for row in map(rows.__getitem__, names):
            for error, target in until.targets.items():
                # Without a truth, the mean's error is what the bias would have.
                found = row["mean_mcse" if error == "bias_mcse" and row["bias"] is None else error]
                missed |= row["n"] < 2 or (found is not None and found > target)
                lacking = f"{error} for {row['quantity']}" if found is None else lacking
        if missed and done < self.max:
            return Verdict(True)
        if missed:
            cause = f"cells of {cell.method} reached the `max` of {self.max:,} short of the target."
        elif lacking:
            cause = f"{cell.method} yields no {lacking}, so it stopped without it."
        else:
            return Verdict(False)
        return Verdict(False, NOTE_PREFIX + cause)
