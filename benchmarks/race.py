"""Our filters in turn with those of smcjax and particles, each peer in its own environment."""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.timing import best_of, seconds
from smc_core import sir

REQUIREMENTS = {
    "smcjax": ["smcjax==1.1.0"],
    "particles": ["particles==0.4", "numpy<2"],
    "pypomp": ["pypomp==1.1.0"],
}
PEERS = "particles 0.4", "smcjax 1.1"


class Case(NamedTuple):
    model: Any
    y: np.ndarray
    particles: int

    def call(self, run: Callable[..., Any] = sir, **settings: Any) -> Callable[[], Any]:
        rng = np.random.default_rng(2)
        return partial(run, self.model, self.y, particles=self.particles, rng=rng, **settings)

    def nanoseconds(self, taken: float) -> float:
        """For a particle and a step."""
        return taken / len(self.y) / self.particles * 1e9


def warm(work: Callable[[], Any]) -> Callable[[], float]:
    """A contestant. A short one runs 16 times in a row, as smcjax does under vmap."""

    def time() -> float:
        calls = 16 if seconds(work) < 0.01 else 1
        return seconds(lambda: [work() for _ in range(calls)]) / calls

    return time


def _interpreter(peer: str) -> Path:
    folder = Path(__file__).parents[1] / f".venv-{peer}"
    uv, python = [sys.executable, "-m", "uv", "--quiet"], folder / "bin" / "python"
    venv = [*uv, "venv", "--allow-existing", "--python", sys.executable, folder]
    subprocess.run(venv, check=True)
    subprocess.run([*uv, "pip", "install", "--python", python, *REQUIREMENTS[peer]], check=True)
    return python


class Peer:
    def __init__(self, name: str, module: str = "peer", **environment: str) -> None:
        self._process = subprocess.Popen(
            [_interpreter(name), "-m", f"benchmarks.{module}"],
            cwd=Path(__file__).parents[1],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | environment,
        )

    def ask(self, line: str) -> tuple[float, str]:
        print(line, file=self._process.stdin, flush=True)
        assert self._process.stdout
        taken, _, answer = self._process.stdout.readline().partition(" ")
        return float(taken), answer

    def contestant(self, form: str, case: Case) -> Callable[[], float]:
        """Its log-likelihood must be one that ours could give, or it filters another model."""
        request = {"form": form, "model": type(case.model).__name__, "size": case.particles}
        line = json.dumps(request | {"values": case.model._asdict(), "y": case.y.tolist()})
        ours = case.call()
        runs = np.array([ours().log_likelihood for _ in range(12)])

        def time() -> float:
            taken, log_likelihood = self.ask(line)
            if abs(float(log_likelihood) - runs.mean()) > 8 * runs.std():
                raise SystemExit(f"the peer's {form} form does not filter the same model")
            return taken

        return time


@cache
def particles_peer() -> Peer:
    return Peer("particles")


@cache
def _jax_peers() -> dict[str, Peer]:
    older = "--xla_cpu_use_thunk_runtime=false"  # XLA's former runtime is often the faster
    return {"new": Peer("smcjax"), "old": Peer("smcjax", XLA_FLAGS=older)}


def race(case: Case, ours: Mapping[str, Callable[[], Any]]) -> dict[str, float]:
    """Nanoseconds for a particle and a step: of both peers, then of ours."""
    large = case.particles > 1000
    forms = {
        f"{runtime} {form}": peer.contestant(form, case)
        for runtime, peer in _jax_peers().items()
        for form in ("jit", "vmap")
    }
    # The slower forms drop out after a trial, since the largest size takes them minutes.
    trial = best_of(forms, 1 if large else 3)
    close = {name: forms[name] for name in sorted(trial, key=trial.__getitem__)[:2]}
    others = {name: warm(work) for name, work in ours.items()}
    plain = {"plain": particles_peer().contestant("plain", case)}
    best = best_of(close | others | plain, 2 if large else 9)
    times = dict(zip(PEERS, (best["plain"], min(best[name] for name in close)), strict=True))
    return {name: case.nanoseconds(t) for name, t in (times | {k: best[k] for k in ours}).items()}


def lead(times: Mapping[str, float], name: str) -> float:
    return min(times[peer] for peer in PEERS) / times[name]
