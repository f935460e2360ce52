"""`sir` and `csir` beside the bootstrap filters of smcjax and particles."""

import json
import os
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.timing import best_of, machine, pin_to_one_core, print_table, seconds
from smc_core import FilterResult, LocalLevel, csir, kalman, simulate, sir

T, SIZES, ROUNDS = 500, (20, 50, 200, 500, 10_000), 9
MODEL = LocalLevel(state_variance=1.4, noise_variance=1.0)
Y = simulate(MODEL, T, rng=np.random.default_rng(1)).y[:, 0]
REQUIREMENTS = {"smcjax": ["smcjax==1.1.0"], "particles": ["particles==0.4", "numpy<2"]}


def interpreter(peer: str) -> Path:
    folder, uv = (
        Path(__file__).parents[1] / f".venv-{peer}",
        [sys.executable, "-m", "uv", "--quiet"],
    )
    subprocess.run(
        [*uv, "venv", "--allow-existing", "--python", sys.executable, folder], check=True
    )
    python = folder / "bin" / "python"
    subprocess.run([*uv, "pip", "install", "--python", python, *REQUIREMENTS[peer]], check=True)
    return python


class Peer:
    def __init__(self, name: str, **environment: str) -> None:
        self._process = subprocess.Popen(
            [interpreter(name), "-P", Path(__file__).with_name("peer.py")],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | environment,
        )
        print(json.dumps(Y.tolist()), file=self._process.stdin, flush=True)

    def time(self, form: str, particles: int) -> float:
        print(form, particles, file=self._process.stdin, flush=True)
        assert self._process.stdout
        taken, log_likelihood = map(float, self._process.stdout.readline().split())
        if particles >= 10_000 and abs(log_likelihood - kalman(MODEL, Y).log_likelihood) > 3:
            raise SystemExit(f"the peer's {form} form does not filter the same model")
        return taken


def own(run: Callable[..., FilterResult], particles: int) -> float:
    """A whole call from Python, which draws its noise."""
    call = partial(run, MODEL, Y, particles=particles, rng=np.random.default_rng(2))
    return min(seconds(call), seconds(call))


def main() -> None:
    pin_to_one_core()
    older = "--xla_cpu_use_thunk_runtime=false"  # XLA's former runtime is often the faster
    jaxes = {"new": Peer("smcjax"), "old": Peer("smcjax", XLA_FLAGS=older)}
    plain, columns = Peer("particles"), []
    for size in SIZES:
        forms = {
            f"{runtime} {form}": partial(peer.time, form, size)
            for runtime, peer in jaxes.items()
            for form in ("jit", "vmap")
        }
        # The slower forms drop out after a trial, since the largest size takes them minutes.
        trial = best_of(forms, 1 if size > 1000 else 3)
        close = {name: forms[name] for name in sorted(trial, key=trial.__getitem__)[:2]}
        others = {"sir": partial(own, sir, size), "csir": partial(own, csir, size)}
        best = best_of(
            close | others | {"particles": partial(plain.time, "plain", size)},
            2 if size > 1000 else ROUNDS,
        )
        times = [best["particles"], min(best[name] for name in close), best["sir"], best["csir"]]
        ratios = [min(times[:2]) / ours for ours in times[2:]]
        columns.append([round(t / T / size * 1e9, 1) for t in times] + ratios)
    names = [
        "particles 0.4",
        "smcjax 1.1",
        "sir",
        "csir",
        "faster peer / sir",
        "faster peer / csir",
    ]
    print(f"ns a particle and step, T = {T}, one core of {machine()}")
    rows = [[name, *(f"{x:,.1f}" for x in row)] for name, *row in zip(names, *columns, strict=True)]
    print_table(["Particles", *map(str, SIZES)], rows)


if __name__ == "__main__":
    main()
