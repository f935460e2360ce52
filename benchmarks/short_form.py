"""Models in the short form: beside hand-written loops and the peers, and their compiling."""

import os
import subprocess
import sys
import tempfile
from typing import NamedTuple

from benchmarks.models import VOLATILITY, case_of
from benchmarks.race import Peer, particles_peer, warm
from benchmarks.timing import best_of, pin_to_one_core, print_table
from smc_core import LocalLevel, Ricker, SirEpidemic, SvLeverage
from smc_core import modelling as m
from smc_core.numerics.gaussian_clouds import draw_ar1, draw_normal, log_normals

PARTICLES = 500
COMPILING = """
import time, numpy as np, smc_core
for model in (smc_core.Jump(), smc_core.{}()):
    started, rng = time.perf_counter(), np.random.default_rng(1)
    smc_core.sir(model, smc_core.simulate(model, 9, rng=rng).y, rng=rng)
    print(time.perf_counter() - started)
"""


class LevelByHand(NamedTuple):
    state_variance: float = 1.0
    noise_variance: float = 1.0

    def draw_initial(self, noise, x):
        draw_normal(0.0, 1.0, noise[0], x[0])

    def draw_transition(self, t, previous, noise, x):
        draw_ar1(1.0, self.state_variance, previous[0], noise[0], x[0])

    def log_observation(self, t, x, y, out):
        log_normals(y[0], self.noise_variance, x[0], out)


@m.model
class ShortVolatility(SvLeverage):
    def transition(self, x):
        return m.Normal(self.phi * x, self.sigma)


def beside_hand_written() -> None:
    rows = []
    for short, by_hand in (
        (LocalLevel(), LevelByHand()),
        (ShortVolatility(*VOLATILITY), VOLATILITY),
    ):
        case = case_of(short, 500, PARTICLES)
        calls = {"short": case.call(), "by hand": case._replace(model=by_hand).call()}
        best = best_of({name: warm(call) for name, call in calls.items()}, 15)
        times = [case.nanoseconds(taken) for taken in best.values()]
        rows.append([type(short).__name__, *times, times[0] / times[1]])
    print_table([f"`sir`, {PARTICLES} particles: ns", "Short form", "By hand", "Ratio"], rows)


def beside_peers() -> None:
    rows, pomp = [], Peer("pypomp", "pomp_peer")
    for model, T in ((Ricker(), 100), (SirEpidemic(), 60)):
        case = case_of(model, T, PARTICLES)
        contestants = {
            "ours": warm(case.call()),
            "particles": particles_peer().contestant("plain", case),
            "pypomp": pomp.contestant("pfilter", case),
        }
        times = [case.nanoseconds(taken) for taken in best_of(contestants, 9).values()]
        rows.append([type(model).__name__, *times, min(times[1:]) / times[0]])
    header = ["`sir`", "particles 0.4", "pypomp 1.1", "Faster peer / `sir`"]
    print_table([f"{PARTICLES} particles: ns", *header], rows)


def compiling() -> None:
    rows = []
    for name in ("Ricker", "SirEpidemic"):
        with tempfile.TemporaryDirectory() as folder:
            command, env = (
                [sys.executable, "-c", COMPILING.format(name)],
                os.environ | {"SMCLAB_CACHE": folder},
            )
            first, second = (subprocess.check_output(command, env=env).split() for _ in range(2))
        rows.append([name, *map(float, (first[0], first[1], second[1]))])
    print_table(["Seconds", "The filter's own loop", "The model", "In a second run"], rows)


def main() -> None:
    pin_to_one_core()
    beside_hand_written()
    beside_peers()
    compiling()


if __name__ == "__main__":
    main()
