from typing import NamedTuple

import pytest
from numba.core import event

from smc_core import modelling as m
from smc_core.models.compiled import compile_method
from smc_core.models.interface import checked


class Shortage(event.Listener):
    def on_start(self, _):
        raise RuntimeError("can't start new thread")

    def on_end(self, _): ...


class Long(NamedTuple):
    start: float = 0.0

    def draw_initial(self, noise, x):
        x[0, 0] = self.start


@m.model
class Short:
    start: float = 0.0

    def initial(self):
        return m.Normal(self.start, 1.0)

    def transition(self, x):
        return m.Normal(x, 1.0)

    def observation(self, x):
        return m.Normal(x, 1.0)


@pytest.mark.parametrize("model", [Long(), checked(Short())], ids=["long", "short"])
def test_a_shortage_is_not_remembered_as_a_fault_of_the_model(model):
    with (
        event.install_listener("numba:compiler_lock", Shortage()),
        pytest.raises(RuntimeError, match="new thread"),
    ):
        compile_method(model, "draw_initial")
    compile_method(model, "draw_initial")
