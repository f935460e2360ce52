"""Planning a study file here, with no service."""

from pathlib import Path

from experiments.datasets import Dataset, read_dataset
from experiments.errors import InputError
from experiments.job import DatasetSource
from experiments.plan import Plan, plan_study
from experiments.reading.options import Reading
from experiments.study_files import open_study, with_dataset


class StoredElsewhere(Exception):
    """The study names a dataset that only a service has."""


def plan_file(study: str | Path) -> tuple[Plan, DatasetSource]:
    """The plan of a file or a ready study, and the source of its data. Raises InputError."""
    read: dict[str, Dataset] = {}

    def store(content: bytes, reading: Reading) -> str:
        try:
            read["file"] = read_dataset(content, reading)
        except InputError as error:
            field, message = error.faults[0]
            raise InputError(f"data.{field.replace('dataset', 'file')}", message) from None
        return "file"

    def load(key: str) -> Dataset:
        if key not in read:
            raise StoredElsewhere(key)
        return read[key]

    return plan_study(with_dataset(*open_study(study), store), load), load
