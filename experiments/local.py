"""Planning a study file here, with no service."""

from pathlib import Path

from experiments.datasets import Dataset, read_csv
from experiments.errors import InputError
from experiments.job import DatasetSource
from experiments.plan import Plan, plan_study
from experiments.study_files import open_study, with_dataset


class StoredElsewhere(Exception):
    """The study names a dataset that only a service has."""


def plan_file(study: str | Path) -> tuple[Plan, DatasetSource]:
    """The plan of a file or a ready study, and the source of its data. Raises InputError."""
    read: dict[str, Dataset] = {}

    def store(content: bytes) -> str:
        try:
            read["file"] = read_csv(content)[0]
        except InputError as error:
            raise InputError("data.file", error.faults[0].message) from None
        return "file"

    def load(key: str) -> Dataset:
        if key not in read:
            raise StoredElsewhere(key)
        return read[key]

    return plan_study(with_dataset(*open_study(study), store), load), load
