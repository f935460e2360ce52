"""Hosts of the tests' own: namespaces with no way out, in which a stock Ray may run."""

import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from service.api.status import Situation
from service.children import is_alive
from service.config import Config
from service.ledger import fits, progress
from service.ledger.cells import read_cells
from service.ledger.database import Database
from smc_core.numerics.jit import cache_folder
from tests.support import ROOT, until

_ISOLATED = ["unshare", "--net", "--uts", "--mount"]


def _network_of(process):
    with suppress(OSError):
        return Path(f"/proc/{process}/ns/net").readlink()


class Host:
    """Its name stands for 127.0.1.1, as on Debian. Leaving it ends all that was started on it."""

    def __init__(self, name="alone"):
        if not shutil.which("ip") or subprocess.run([*_ISOLATED, "true"]).returncode:
            pytest.skip("iproute2 and a network namespace are needed")
        self.name, self.folder = name, Path(tempfile.mkdtemp(prefix="host-", dir="/tmp"))
        (self.folder / "hosts").write_text(f"127.0.0.1 localhost\n127.0.1.1 {name}\n")
        (self.folder / "ray_bootstrap_config.yaml").write_text("{}")
        script = f"ip link set lo up && hostname {name} && mount --bind hosts /etc/hosts"
        self._holder = subprocess.Popen(
            [*_ISOLATED, "sh", "-c", f"{script} && echo up && exec sleep infinity"],
            cwd=self.folder,
            stdout=subprocess.PIPE,
        )
        assert self._holder.stdout.readline() == b"up\n"
        self._network, self._started = _network_of(self._holder.pid), [self._holder]
        assert self._network != _network_of("self")
        self.environment = {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        while left := self.processes():
            for process in left:
                with suppress(psutil.Error):
                    process.kill()
        for process in self._started:
            process.wait()
        shutil.rmtree(self.folder, ignore_errors=True)

    def processes(self):
        here = (p for p in psutil.process_iter() if _network_of(p.pid) == self._network)
        return list(filter(is_alive, here))

    def start(self, *command, log="log", cwd=None, **environment):
        entering = ["nsenter", f"--target={self._holder.pid}", "--net", "--uts", "--mount"]
        with (self.folder / log).open("a") as output:
            process = subprocess.Popen(
                [*entering, f"--wd={cwd or self.folder}", *map(str, command)],
                env=os.environ | self.environment | environment,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
            )
        self._started.append(process)
        return process

    def run(self, *command, code=0, **options):
        """Its output."""
        (self.folder / "out").unlink(missing_ok=True)
        ending = self.start(*command, log="out", **options).wait(500)
        assert ending == code, self.said("out")
        return self.said("out")

    def said(self, log="log"):
        return (self.folder / log).read_text()

    def link(self, other):
        """This one is then 10.77.0.1, and the other 10.77.0.2."""
        peer = ["peer", "name", "wire", "netns", other._holder.pid]
        self.run("ip", "link", "add", "wire", "type", "veth", *peer)
        for number, host in enumerate((self, other), 1):
            host.run("ip", "address", "add", f"10.77.0.{number}/24", "dev", "wire")
            host.run("ip", "link", "set", "wire", "up")

    def keep_locks_local(self, file):
        """This host gets a file of its own in that place, so no other sees its lock on it."""
        for place in (file, self.folder / file.name):
            place.touch()
        self.run("mount", "--bind", self.folder / file.name, file)

    def start_ray(self, *options, **environment):
        """A node of somebody else's Ray. Its head is on port 6379."""
        if "--head" in options:  # Ray takes the address of the default route, which leads nowhere
            self.run("ip", "address", "add", "10.77.1.1/32", "dev", "lo")
            self.run("ip", "route", "add", "default", "dev", "lo", "src", "10.77.1.1")
        self.environment |= {
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": "shared",
            "RAY_TMPDIR": str(self.folder),
            "SMCLAB_CACHE": str(cache_folder().parent),
        }
        role = (
            ["--include-dashboard=false"] if "--head" in options else ["--address=127.0.0.1:6379"]
        )
        small = ["--object-store-memory=80000000", "--min-worker-port=0", "--max-worker-port=0"]
        self.run("ray", "start", *role, *small, *options, HOME=str(self.folder), **environment)

    def start_roles(self, home, *roles, **settings):
        """Without an API: the test reads and writes the ledger itself."""
        variables = Config(home, **settings).environment() | {"TMPDIR": "/tmp"}
        command = [sys.executable, "-m", "service.component"]
        return [self.start(*command, role, cwd=ROOT, **variables) for role in roles]


class Ledger:
    """What the API would say."""

    def __init__(self, home, **settings):
        self.config = Config(home, **settings)
        self.database = Database(self.config.ledger_url)
        self.database.migrate()

    def health(self):
        return Situation(self.config, self.database).health()

    def status(self, study):
        return Situation(self.config, self.database).study(progress.of_study(self.database, study))

    def finished(self, study):
        until(lambda: self.status(study).state == "finished")
        return [
            fit
            for stored in read_cells(self.database, study)
            for fit in fits.read_fits(self.database, stored.id)
        ]


def estimates(made):
    return [quantity.estimate for fit in made for quantity in fit.outcome.quantities.values()]
