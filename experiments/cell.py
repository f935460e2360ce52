"""A cell: one method at one point of the grid."""

from dataclasses import dataclass
from typing import Any

from experiments.seeds import digest


@dataclass(frozen=True)
class Cell:
    method: str  # its label
    columns: dict[str, Any]  # a value for each key of the grid; None where the method has none
    definition: dict[str, Any]
    stream: str  # the key of its replicates' seeds
    truths: dict[str, float | None]  # the quantities that even a failed fit has rows for
    expected_seconds: float  # of one fit

    @property
    def key(self) -> str:
        """The same however the grid grows."""
        return digest(self.method, self.columns)[:32]

    @property
    def title(self) -> str:
        settings = (f"{key}={value}" for key, value in self.columns.items() if value is not None)
        return " ".join([self.method, *settings])

    @property
    def dataset(self) -> str | None:
        dataset: str | None = self.definition["data"].get("dataset")
        return dataset

    @property
    def threads(self) -> int:
        return int(self.definition["method"].get("threads", 1))
