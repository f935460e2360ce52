"""A real `smclab serve`, and ways to look at what it made."""

import json
import os
import re
import signal
import subprocess
import sys
from collections import Counter
from contextlib import suppress
from pathlib import Path

import httpx
import psutil

from service.client import Client
from tests.support import planned, until

SMCLAB = str(Path(sys.executable).with_name("smclab"))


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

    def stop(self, how=signal.SIGTERM):
        family = self.family()
        self.process.send_signal(how)
        return self.process.wait(120), family


def is_alive(process):
    with suppress(psutil.Error):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def mlflow_get(server, route, **query):
    response = httpx.get(f"{server}/api/2.0/mlflow/{route}", params=query, timeout=120)
    return response.raise_for_status().json()


def mlflow_experiment(url):
    return re.match(r"(.*)/#/experiments/(\d+)/runs", url).groups()


def mlflow_runs(status):
    """Every run of a study, read from MLflow's own API."""
    server, experiment = mlflow_experiment(status["mlflow_url"])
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


def undisturbed(study):
    """The estimates of one plain process, in the order of the table."""
    plan, jobs = planned(json.loads(json.dumps(study)))
    return [
        quantity.estimate
        for job in jobs
        for replicate in range(1, plan.spec.replicates + 1)
        for quantity in job.fit(replicate).outcome.quantities.values()
    ]
