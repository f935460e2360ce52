"""A peer's side of a race: each line is a request in JSON, answered with seconds and a result."""

import json
import sys
import time
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any


def serve(forms: Mapping[str, tuple[Callable[..., Any], int]]) -> None:
    """Each form has a maker of the work, and the number of runs that one call of that makes."""

    @cache
    def prepared(line: str) -> tuple[Callable[[], Any], int]:
        request = json.loads(line)
        make, runs = forms[request["form"]]
        return make(**request), runs

    for line in sys.stdin:
        run, runs = prepared(line)
        started = time.perf_counter()
        answer = run()
        print((time.perf_counter() - started) / runs, answer, flush=True)
