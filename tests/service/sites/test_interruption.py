import json
import os
import pty
import signal
import subprocess
from pathlib import Path

import pandas as pd
import psutil
import pytest

from service.children import is_alive
from service.ledger import progress
from tests.service.live import NO_RUNS, SMCLAB, smclab, undisturbed
from tests.support import small_study, until

pytestmark = pytest.mark.site

METHODS = Path(__file__).with_name("methods.py")


def test_the_same_command_goes_on_after_each_way_of_stopping_it(ledger, tmp_path):
    methods = [{"name": "paced", "waits_for": str(tmp_path / "gate")}]
    study = small_study(methods=methods, replicates=50, estimate={}, grid={}, **NO_RUNS)
    (tmp_path / "study.json").write_text(json.dumps(study))
    command = ["run", "study.json", f"--load={METHODS}", "--home=.", "--out=out", "--cpus=1"]

    def states():
        return [found.study.state for found in progress.of_studies(ledger.database, 9, 0)[0]]

    for way in ("SIGTERM", "Ctrl-C", "closing the terminal"):
        terminal, line = pty.openpty()
        streams = dict.fromkeys(("stdin", "stdout", "stderr"), line)
        run = subprocess.Popen(["setsid", "--ctty", SMCLAB, *command], cwd=tmp_path, **streams)
        os.close(line)
        while states() != ["running"]:
            os.read(terminal, 4096)
        family = psutil.Process(run.pid).children(recursive=True)
        if way == "SIGTERM":
            run.send_signal(signal.SIGTERM)
        elif way == "Ctrl-C":
            os.write(terminal, b"\x03")
        else:
            os.close(terminal)
        assert (run.wait(100), states()) == (130, ["cancelled"]), way
        until(lambda family=family: not any(map(is_alive, family)))
        assert not ledger.config.scratch.exists()

    (tmp_path / "gate").touch()
    assert "It was unfinished, and goes on" in smclab(*command, cwd=tmp_path).stdout
    table = pd.read_csv(tmp_path / "out" / "estimates.csv", converters={"estimate": float})
    assert (list(table["estimate"]), states()) == (undisturbed(study, [METHODS]), ["finished"])
