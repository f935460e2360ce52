"""The example script on a real Slurm, with a node daemon on each of two hosts."""

import json
import os
import shutil
from pathlib import Path

import pandas as pd
import pytest

from service.config import Config
from service.ledger import fits, progress
from service.ledger.cells import read_cells
from tests.service.hosts import Ledger
from tests.service.live import NO_RUNS, undisturbed
from tests.support import ROOT, small_study, until

pytestmark = pytest.mark.site

METHODS = Path(__file__).with_name("methods.py")
CONFIGURATION = """
ClusterName=test
SlurmctldHost=one(10.77.0.1)
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmctldPidFile={folder}/controller.pid
SlurmdSpoolDir={folder}/spool-%n
SlurmdPidFile={folder}/%n.pid
SlurmdParameters=config_overrides
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
MailProg=/bin/true
NodeName=one NodeAddr=10.77.0.1 CPUs=4 RealMemory=8000
NodeName=two NodeAddr=10.77.0.2 CPUs=4 RealMemory=8000
PartitionName=all Nodes=ALL Default=YES
"""


@pytest.fixture
def slurm(host, other):
    if not shutil.which("slurmctld"):
        pytest.skip("Slurm is not installed")
    folder = host.folder
    (folder / "slurm.conf").write_text(CONFIGURATION.format(folder=folder))
    (folder / "munge.key").write_bytes(os.urandom(64))
    files = [f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "seed")]
    host.start("munged", "--foreground", "--force", f"--socket={folder}/munge.socket", *files)
    until((folder / "munge.socket").exists)
    for node in (host, other):
        node.environment["SLURM_CONF"] = str(folder / "slurm.conf")
    host.start("slurmctld", "-D")
    for node in (host, other):
        node.start("slurmd", "-D", "-N", node.name)
    until(lambda: host.run("sinfo", "--noheader", "--format=%t %D").split() == ["idle", "2"])
    return host


def commands(*hosts):
    return [" ".join(process.cmdline()) for host in hosts for process in host.processes()]


def test_a_job_stops_at_its_time_limit_and_the_next_goes_on(slurm, other):
    gate, home = slurm.folder / "gate", slurm.folder / "smclab-home"
    methods = [{"name": "paced", "seconds": 0.1, "waits_for": str(gate)}]
    study = small_study(methods=methods, replicates=200, estimate={}, grid={}, **NO_RUNS)
    (slurm.folder / "study.json").write_text(json.dumps(study))
    scratch = [Config(place).scratch for place in (home, home / "one", home / "two")]

    def submit():
        script = [ROOT / "deploy" / "study.sbatch", "study.json", "--load", METHODS, "--out=result"]
        return slurm.run("sbatch", "--parsable", "--cpus-per-task=1", *script).strip()

    def output_of(job):
        until(lambda: not slurm.run("squeue", "--noheader").strip(), 400)
        until(lambda: not [line for line in commands(slurm, other) if "python" in line])
        assert not [line for line in commands(slurm, other) if "ray" in line or "srun" in line]
        assert not any(folder.exists() for folder in scratch)
        return (slurm.folder / f"slurm-{job}.out").read_text()

    job, log = submit(), home / "smclab.log"
    until(lambda: log.exists() and "fits to run" in log.read_text())
    ledger = Ledger(home)
    key = progress.of_studies(ledger.database, 1, 0)[0][0].study.id
    until(lambda: ledger.status(key).fits.done and len(ledger.health().nodes) == 2)
    assert sorted((node.name, node.cpus) for node in ledger.health().nodes) == [
        ("one", 1),
        ("two", 1),
    ]
    assert all(folder.exists() for folder in scratch)
    (node,) = (line for line in commands(other) if "ray.scripts.scripts start" in line)
    assert {"--address=10.77.0.1", "--node-ip-address=10.77.0.2"} <= set(
        node.replace(":", " ").split()
    )
    assert f"--memory={2**31 - 2**31 // 5} " in node
    refused = other.run("smclab", "list", "--home", home, code=1)
    assert f"another smclab on one is using {home}" in refused
    slurm.run("scontrol", "update", f"JobId={job}", "TimeLimit=1")
    said = output_of(job)
    assert ("DUE TO TIME LIMIT" in said, "Interrupted. Go on" in said) == (True, True), said

    kept, job = ledger.status(key).fits.done, submit()
    until(lambda: sum("ray::run_batch" in line for line in commands(slurm, other)) == 2)
    gate.touch()
    assert f"goes on from {kept} fits" in output_of(job)
    table = pd.read_csv(slurm.folder / "result" / "estimates.csv", converters={"estimate": float})
    quick = study | {"methods": [{"name": "paced"}]}
    assert list(table["estimate"]) == undisturbed(quick, [METHODS])
    (cell,) = read_cells(ledger.database, key)
    assert {fit.origin["node"] for fit in fits.read_fits(ledger.database, cell.id)} == {
        "one",
        "two",
    }
