"""A cell: one method at one point of the grid."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from experiments.fitting.seeds import digest


def in_words(value: Any) -> str:
    """A setting's value as a study file would have it, without quotes."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {in_words(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(in_words, value))}]"
    return str(value).lower() if isinstance(value, bool) else str(value)


def settings_in_words(columns: Mapping[str, Any]) -> list[str]:
    return [f"{key}={in_words(value)}" for key, value in columns.items() if value is not None]


@dataclass(frozen=True)
class Cell:
    method: str  # its label
    columns: dict[str, Any]  # a value for each key of the grid; None where the method has none
    definition: dict[str, Any]
    stream: str  # the key of its replicates' seeds
    truths: dict[str, float | None]  # the quantities that even a failed fit has rows for
    expected_seconds: float  # of one fit
    reference: str = ""  # its method's

    @property
    def key(self) -> str:
        """The same however the grid grows."""
        return digest(self.method, self.columns)[:32]

    @property
    def title(self) -> str:
        return " ".join([self.method, *settings_in_words(self.columns)])

    @property
    def targets(self) -> list[str]:
        """The quantities that it is run for: the free parameters, or else the log-likelihood."""
        return [name for name in self.truths if name != "log_likelihood"] or ["log_likelihood"]

    def targets_among(self, given: Collection[str]) -> list[str]:
        """A user's method may give only some of them, or quantities of its own."""
        wanted = [name for name in given if {name, name.partition(".")[0]} & set(self.targets)]
        return wanted or list(given)

    @property
    def setting(self) -> dict[str, Any]:
        """What cells share that see the same data, and have the same truth."""
        return {section: self.definition[section] for section in ("model", "data")}

    @property
    def dataset(self) -> str | None:
        dataset: str | None = self.definition["data"].get("dataset")
        return dataset

    @property
    def has_one_sample(self) -> bool:
        """Whether all its replicates see the same data."""
        return bool(self.dataset or self.definition["data"].get("fixed"))

    @property
    def threads(self) -> int:
        threads = self.definition["method"].get("threads")
        return max(threads, 1) if type(threads) is int else 1


def keys_of_the_data(cells: Sequence[Cell]) -> list[str]:
    """The grid's keys that are the same wherever the data are."""
    firsts: dict[str, dict[str, Any]] = {}
    keys = list(cells[0].columns)
    for cell in cells:
        first = firsts.setdefault(digest(cell.setting), cell.columns)
        keys = [key for key in keys if first[key] == cell.columns[key]]
    return keys
