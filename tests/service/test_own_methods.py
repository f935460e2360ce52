"""Users' own methods in the real service, from the command line and from Python."""

import json
import os
import shutil
import signal
import subprocess
import sys
import textwrap

import numpy as np
import pandas as pd
import pytest

import smclab
from smc_core import LocalLevel, kalman
from smclab.files.studies import open_study
from tests.service import live
from tests.service.live import NO_RUNS, assert_each_run_once, undisturbed
from tests.support import ROOT, small_study, until

pytestmark = pytest.mark.xdist_group("service")

MOMENTS = ROOT / "examples" / "methods" / "moments.py"


def test_the_example_runs_extends_and_keeps_its_source(service, tmp_path):
    file, home = shutil.copy(MOMENTS, tmp_path), f"--home={service.home}"
    study = open_study(MOMENTS.with_suffix(".yaml"))[0] | {"replicates": 3}
    study["methods"].append({"name": "csir", "particles": 20})
    study["data"]["T"] = 30
    (tmp_path / "study.json").write_text(json.dumps(study))
    ran = live.smclab("run", "study.json", "--load=moments", "--out=out", home, cwd=tmp_path)
    assert "MSE of signal_to_noise" in ran.stdout, ran.stderr
    key, client = ran.stdout.split()[1], service.client
    assert list(client.estimates(key)["estimate"]) == undisturbed(study, [file])
    assert (tmp_path / "out" / "source" / "moments.py").read_text() == MOMENTS.read_text()
    assert set(client.comparisons(key, "kalman")["method"]) == {"moments", "csir"}
    assert_each_run_once(client.status(key))

    (tmp_path / "moments.py").write_text(MOMENTS.read_text().replace("/ 2}", "/ 3}"))
    more = ["extend", key, "--replicates=5", "--load", file, "--out", tmp_path / "out", home]
    assert "moments.py has changed: `force`" in live.smclab(*more).stderr
    client.wait(client.extend(key, replicates=4)["id"], timeout=400)  # on its own copy
    assert list(client.estimates(key)["estimate"]) == undisturbed(
        study | {"replicates": 4}, [MOMENTS]
    )
    assert "Forced on under a changed moments.py" in live.smclab(*more, "--force").stdout
    versions = client.fits(key).groupby("replicate")["versions"].first()
    assert (versions.nunique(), versions[1] == versions[4], len(client.source(key))) == (2, True, 2)


def test_functions_and_data_that_stand_right_there(service):
    shift = 2.0

    @smclab.method
    def mean(y, *, power: int = 1):
        return {"mean": np.nanmean(y**power) + shift}

    y = pd.Series([0.1, np.nan, 1 / 3, 0.7], name="flow")
    study = {"replicates": 2, "model": LocalLevel(1.4), "data": {"y": y}, **NO_RUNS}
    study |= {"methods": [kalman, {"name": mean}, {"name": "mean", "label": "<i>", "power": 2}]}
    results = smclab.run(study, home=service.home)
    exact = [kalman(LocalLevel(1.4), y).log_likelihood, y.mean() + 2, (y**2).mean() + 2]
    assert list(results.summary["mean"]) == exact
    assert len(results.estimates) == 6
    page = results._repr_html_()
    assert ("<img" in page, "<td>&lt;i&gt;</td>" in page, "<i>" in page) == (True, True, False)
    with pytest.raises(smclab.ServiceError, match="code never travels to a server: load mean"):
        smclab.run(study, server=service.url)
    with pytest.raises(smclab.ServiceError, match="unknown method 'mean'"):
        smclab.run(study | {"methods": ["mean"]}, server=service.url)
    assert list((service.home / "code").iterdir()) == []


def test_a_fault_in_a_script_names_its_file_and_line(service, capsys):
    @smclab.method
    def faulty():
        return {}["absent"]

    line = faulty.__code__.co_firstlineno + 2
    smclab.run(small_study(methods=[faulty], grid={}, **NO_RUNS), home=service.home)
    assert f"4 failed: test_own_methods.py, line {line}: KeyError" in capsys.readouterr().err


def test_until_follows_a_methods_own_quantity(service):
    @smclab.method
    def noise(rng):
        return {"u": rng.normal()}

    rule = {"min": 20, "max": 1000, "until": {"mean_mcse": 0.1}}
    study = small_study(replicates=rule, estimate={}, methods=["noise"], grid={}, **NO_RUNS)
    (row,) = smclab.run(study, home=service.home).summary.itertuples()
    assert (row.quantity, row.mean_mcse <= 0.1, 45 < row.n < 250) == ("u", True, True)


def test_code_that_a_worker_cannot_load_stops_the_study_and_fails_no_fit(service, tmp_path):
    on_workers = f"'ray' in sys.modules and os.path.exists({str(tmp_path / 'x')!r})"
    guard = f"import sys, os\nif {on_workers}:\n  import absent\n"
    (file := tmp_path / "picky.py").write_text(guard + MOMENTS.read_text())
    (tmp_path / "x").touch()
    study = small_study(methods=["moments"], grid={}, **NO_RUNS)
    with pytest.raises(smclab.ServiceError, match=r"picky\.py, line 3: ModuleNotFoundError"):
        smclab.run(study, home=service.home, load=file)
    (tmp_path / "x").unlink()
    key = service.client.resume(service.client.studies(limit=1)[0]["id"])["id"]
    assert service.client.wait(key, timeout=400)["fits"] == {"done": 4, "total": 4, "failed": 0}


SCRIPT = """
    import os, time
    import smclab
    import service
    from experiments import tools

    @smclab.method
    def slow(y):
        while y[0] < 0 and not os.path.exists(GATE):
            time.sleep(0.05)
        return {"a": tools.twice(y[0]) + service.ONE}

    GATE = os.path.abspath("gate")
    study = {"name": "script", "replicates": 9, "model": "local_level", "methods": ["slow"]}
    print(smclab.run(study | {"tracking": {"fit_runs": 0}}, home=os.environ["HOME_"]).id)
"""


def test_an_interrupted_script_goes_on_among_its_own_modules(service, tmp_path):
    (tmp_path / "experiments").mkdir()
    (tmp_path / "experiments" / "__init__.py").touch()
    (tmp_path / "experiments" / "tools.py").write_text("def twice(x):\n    return 2 * x\n")
    (tmp_path / "service.py").write_text("ONE = 1\n")
    (tmp_path / "script.py").write_text(textwrap.dedent(SCRIPT))
    command, client = [sys.executable, "script.py"], service.client
    options = {"cwd": tmp_path, "env": os.environ | {"HOME_": str(service.home)}, "text": True}
    first = subprocess.Popen(
        command, stderr=subprocess.PIPE, preexec_fn=_hear_interrupts, **options
    )
    key = until(lambda: [s["id"] for s in client.studies(limit=1) if s["name"] == "script"])[0]
    until(lambda: client.status(key)["state"] == "running")
    first.send_signal(signal.SIGINT)
    assert "Run the same study again" in first.communicate(timeout=120)[1]
    assert client.status(key)["state"] == "cancelled"
    (tmp_path / "gate").touch()
    second = subprocess.run(command, capture_output=True, timeout=400, **options)
    assert second.stdout.strip() == key, second.stderr
    assert client.status(key)["fits"] == {"done": 9, "total": 9, "failed": 0}


def _hear_interrupts():
    signal.signal(signal.SIGINT, signal.SIG_DFL)
