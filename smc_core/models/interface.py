"""What a model offers to the filters, and the bridge that lets kernels call its methods."""

from collections.abc import Mapping
from functools import wraps
from typing import Any, NamedTuple, Protocol, Self, TypeVar

import numpy as np
from numba import types
from numba.extending import overload_method

from smc_core.arrays import Floats
from smc_core.models.parameters import domains
from smc_core.numerics.jit import INLINE_OPTIONS


class Model(Protocol):
    """A NamedTuple of parameters.

    Clouds (`x`, `previous`, `noise`) are laid out (dimension, particle), and `out` has one entry
    for each particle. `noise` holds standard normals, so that a draw is a smooth function of the
    parameters. Time `t` counts from 0. The `draw_` and `log_` methods are compiled: they write
    into their last argument and allocate nothing. The others are plain Python.
    """

    def _replace(self, **changes: Any) -> Self: ...
    def _asdict(self) -> dict[str, Any]: ...

    def dimensions(self) -> tuple[int, int]:
        """The sizes of one state and of one observation."""

    def guess(self, y: Floats) -> Mapping[str, float]:
        """Rough values of the parameters, from the data alone."""

    def observe(self, states: Floats, rng: np.random.Generator) -> Floats:
        """Draw observations, one row for each row of states."""

    def draw_initial(self, noise: Floats, x: Floats) -> None: ...
    def draw_transition(self, t: int, previous: Floats, noise: Floats, x: Floats) -> None: ...
    def log_initial(self, x: Floats, out: Floats) -> None: ...
    def log_transition(self, t: int, previous: Floats, x: Floats, out: Floats) -> None: ...
    def log_observation(self, t: int, x: Floats, y: Floats, out: Floats) -> None: ...


class LinearSystem(NamedTuple):
    """x' = transition·x + N(0, state_variance), seen as y = x + N(0, noise_variance).

    A model that has a method `linear_system()` can be run by the Kalman filter.
    """

    transition: float
    state_variance: float
    noise_variance: float
    initial_mean: float
    initial_variance: float


AnyModel = TypeVar("AnyModel", bound=Model)


def checked(model: AnyModel) -> AnyModel:
    """The model with every parameter a float inside its domain, or a ValueError that names it."""
    values = {}
    for name, domain in domains(type(model)).items():
        try:
            values[name] = domain.number(getattr(model, name))
        except ValueError as error:
            raise ValueError(f"{name} {error}") from None
    return type(model)(**values)


def require_proper_start(model: Model) -> None:
    """Raise ValueError unless the first state can be drawn."""
    if np.inf in model._asdict().values():
        raise ValueError("a diffuse first state cannot be drawn: give initial_variance a number")


def _expose(name: str) -> None:
    # Resolved by type at compile time, so that it is inlined and the filter can be cached.
    @wraps(getattr(Model, name))
    def method(model: Any, *arguments: Any) -> Any:
        return getattr(model.instance_class, name, None)

    overload_method(types.BaseNamedTuple, name, jit_options=INLINE_OPTIONS, strict=False)(method)


for _name in vars(Model):
    if _name.startswith(("draw_", "log_")):
        _expose(_name)
