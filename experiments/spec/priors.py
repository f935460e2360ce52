"""A free parameter's `prior` in a study file: one family by name, with its own settings."""

from typing import Self

from pydantic import model_validator

from experiments.spec.settings import Number, Positive, Settings


class _Normal(Settings):
    mean: Number = 0.0
    sd: Positive = 1.0


class _TruncatedNormal(_Normal):
    low: Number | None = None
    high: Number | None = None


class _Uniform(Settings):
    low: Number
    high: Number


class _Beta(Settings):
    a: Positive
    b: Positive
    low: Number = 0.0
    high: Number = 1.0


class _Gamma(Settings):
    shape: Positive
    rate: Positive


class _InverseGamma(Settings):
    shape: Positive
    scale: Positive


class PriorSpec(Settings):
    normal: _Normal | None = None
    truncated_normal: _TruncatedNormal | None = None
    uniform: _Uniform | None = None
    beta: _Beta | None = None
    gamma: _Gamma | None = None
    inverse_gamma: _InverseGamma | None = None
    log_normal: _Normal | None = None
    """`mean` and `sd` are those of the logarithm."""

    @model_validator(mode="after")
    def _one_family(self) -> Self:
        if sum(settings is not None for _, settings in self) != 1:
            raise ValueError(f"must name one of {', '.join(type(self).model_fields)}")
        return self

    def family(self) -> tuple[str, dict[str, float]]:
        """Its name, and its settings."""
        return next(iter(self.model_dump(exclude_none=True).items()))
