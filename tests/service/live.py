"""A real `smclab serve`, and ways to look at what it made."""

import json
import os
import re
import subprocess
import sys
import tarfile
from collections import Counter
from contextlib import suppress
from functools import partial
from pathlib import Path

import httpx
import psutil

from service.children import is_alive
from service.ledger import outbox
from smclab.client import Client
from tests.support import planned, until

SMCLAB = str(Path(sys.executable).with_name("smclab"))
NO_RUNS = {"tracking": {"fit_runs": 0}}


class Service:
    def __init__(self, home, *options, **environment):
        self.home, self.log = home, home.with_name(f"{home.name}.log")
        self._options, self._environment = options, os.environ | environment
        self.start()

    def start(self):
        command = [
            SMCLAB,
            "serve",
            "--home",
            self.home,
            "--port=0",
            "--mlflow-port=0",
            *self._options,
        ]
        with self.log.open("w") as log:
            self.process = subprocess.Popen(command, env=self._environment, stdout=log, stderr=log)
        until(lambda: "Home:" in self.log.read_text() or self.process.poll() is not None)
        self.url, self.mlflow = re.findall(r"^(?:API|MLflow): +(\S+)", self.log.read_text(), re.M)
        self.client = Client(self.url, patience=120)

    def family(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def members(self, word):
        """Its own processes whose command has the word in it."""
        found = []
        for member in self.family():
            with suppress(psutil.Error):
                if re.search(word, " ".join(member.cmdline())):
                    found.append(member)
        return found

    def restart(self, role):
        """Kill one of its processes, which it starts again."""
        kill(victims := self.members(f"component {role}"))
        until(lambda: not any(map(is_alive, victims)))

    def stop(self, how):
        """Its exit code, and the processes that it had."""
        family = self.family()
        self.process.send_signal(how)
        return self.process.wait(120), family


def kill(processes):
    assert processes
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()


def smclab(*arguments, prefix=(), cwd=None):
    command = [*prefix, SMCLAB, *map(str, arguments)]
    environment = os.environ | {"COLUMNS": "80"}
    return subprocess.run(
        command, capture_output=True, text=True, cwd=cwd, env=environment, timeout=500
    )


def finished(client, study, **options):
    status = client.wait(client.submit(study)["id"], timeout=400, **options)
    assert (status["state"], status["fits"]["failed"]) == ("finished", 0)
    return status


def released_home(commit, folder):
    """What that release wrote for 2 cells of 2 fits. These files are never made again."""
    with tarfile.open(Path(__file__).with_name("homes") / f"{commit}.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


def publish(ledger, *, check=False):
    """The publisher's work, in this process."""
    from service.tracking.publication import Publication
    from service.tracking.tracker import connect

    publication = partial(Publication, ledger.config, ledger.database, connect(ledger.config))
    for row in outbox.logged_after(ledger.database, 0, 9) if check else ():
        publication(row).check()
    while waiting := outbox.untracked(ledger.database):
        publication(waiting[0]).advance(0.01)


def mlflow_get(server, route, **query):
    response = httpx.get(f"{server}/api/2.0/mlflow/{route}", params=query, timeout=120)
    return response.raise_for_status().json()


def mlflow_experiment(url):
    return re.match(r"(.*)/#/experiments/(\d+)/runs", url).groups()


def mlflow_runs(status):
    return experiment_runs(*mlflow_experiment(status["mlflow_url"]))


def experiment_runs(server, experiment):
    """Every run, read from MLflow's own API."""
    query = {"experiment_ids": [experiment], "max_results": 50_000}
    response = httpx.post(f"{server}/api/2.0/mlflow/runs/search", json=query, timeout=300)
    return [
        run["info"]
        | {
            part: {entry["key"]: entry["value"] for entry in run["data"].get(part, [])}
            for part in ("params", "metrics", "tags")
        }
        for run in response.raise_for_status().json().get("runs", [])
    ]


def assert_each_run_once(status):
    runs = mlflow_runs(status)
    kinds = Counter(run["tags"]["smclab.kind"] for run in runs)
    assert kinds == Counter(cell=status["cells"], fit=status["tracking"]["fit_runs"])
    assert len({run["tags"]["smclab.key"] for run in runs}) == len(runs)
    assert all(run["status"] == "FINISHED" and run["metrics"] for run in runs)


def undisturbed(study, load=()):
    """The estimates of one plain process, in the order of the table."""
    plan, jobs = planned(json.loads(json.dumps(study)), load=load)
    return [
        quantity.estimate
        for job in jobs
        for replicate in range(1, plan.spec.replicates + 1)
        for quantity in job.fit(replicate).outcome.quantities.values()
    ]
