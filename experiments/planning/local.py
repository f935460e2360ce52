"""Planning a study file here, with no service."""

from pathlib import Path
from typing import Any

from experiments.catalogue import BUILT_IN, Catalogue
from experiments.fitting.job import DatasetSource
from experiments.planning.plan import Plan, plan_study
from experiments.reading.datasets import Dataset, read_dataset
from experiments.reading.options import Reading
from smclab.errors import InputError
from smclab.files.studies import open_study, with_dataset


class StoredElsewhere(Exception):
    """The study names a dataset that only a service has."""


def plan_file(study: str | Path, catalogue: Catalogue = BUILT_IN) -> tuple[Plan, DatasetSource]:
    """The plan of a file or a ready study, and the source of its data. Raises InputError."""
    read: dict[str, Dataset] = {}

    def store(content: bytes, reading: dict[str, Any]) -> str:
        options = Reading.read(reading, "data")
        try:
            read["file"] = read_dataset(content, options)
        except InputError as error:
            field, message = error.faults[0]
            raise InputError(f"data.{field.replace('dataset', 'file')}", message) from None
        return "file"

    def load(key: str) -> Dataset:
        if key not in read:
            raise StoredElsewhere(key)
        return read[key]

    return plan_study(with_dataset(*open_study(study), store), load, catalogue), load
