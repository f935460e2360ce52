"""Fits as the ledger stores them. Workers pack their own, so one runner can take them all."""

import json
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

from experiments.fitting.outcome import Fit

as_json = json.JSONEncoder(separators=(",", ":")).encode


class FitRow(NamedTuple):
    replicate: int
    seed: int
    seconds: float
    status: str
    message: str
    quantities: str
    curves: str

    @classmethod
    def of(cls, fit: Fit) -> Self:
        quantities, curves, status, message = fit.outcome
        texts = as_json(quantities), as_json(curves)
        return cls(fit.replicate, fit.seed, fit.seconds, status, message, *texts)


class Packed(NamedTuple):
    """Some fits of one cell, at least one."""

    origin: Mapping[str, str]  # the node and the versions that made them
    rows: Sequence[FitRow]

    @classmethod
    def of(cls, fits: Sequence[Fit]) -> Self:
        return cls(fits[0].origin, list(map(FitRow.of, fits)))
