"""Real faults of the machine: a full disk, a damaged cache, no free file, and a frozen Ray."""

import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from experiments.catalogue import load
from service.ledger import studies
from tests.service.hosts import estimates
from tests.service.live import NO_RUNS
from tests.support import small_study, until

pytestmark = pytest.mark.site

OWN = str(Path(__file__).with_name("troubled.py"))
ADDRESS = "127.0.0.1:6379"
LIBRARY = [sys.executable, OWN]


def submit(ledger, method, **changes):
    plain = {"methods": [method], "estimate": {}, "grid": {}, **NO_RUNS}
    return studies.submit(ledger.database, small_study(**plain | changes), catalogue=load(OWN))


def small_disk(host):
    """Returns it as the host sees it, and as the test does."""
    (disk := host.folder / "disk").mkdir()
    host.run("mount", "-t", "tmpfs", "-o", "size=8m", "tmpfs", disk)
    return disk, Path(f"/proc/{host.processes()[0].pid}/root{disk}")


def fill(disk):
    with pytest.raises(OSError, match="No space"):
        (disk / "filling").write_bytes(bytes(9_000_000))


def test_the_library_gives_the_same_bits_whatever_becomes_of_its_cache(host):
    disk, seen = small_disk(host)

    def output(*arguments):
        caches = dict.fromkeys(("SMCLAB_CACHE", "NUMBA_CACHE_DIR"), str(disk))
        return host.run(*LIBRARY, *arguments, **caches).splitlines()

    fill(seen)
    *warnings, expected = output()
    assert f"{disk}/" in warnings[0]
    assert "No space left" in warnings[0]
    (seen / "filling").unlink()
    assert output("without files")[-1] == expected
    for file in seen.rglob("*.nbc"):
        content = bytearray(file.read_bytes())
        content[content.index(b"\x7fELF") + 80] ^= 0xFF  # in the first instructions
        file.write_bytes(content)
    *warnings, found = output()
    assert (found, "damaged" in warnings[0]) == (expected, True)
    assert output() == [expected]


def test_a_study_outlasts_a_full_disk_and_names_it(host, ledger):
    disk, seen = small_disk(host)
    fill(seen)
    host.environment["SMCLAB_CACHE"] = str(disk)
    host.start_roles(ledger.config.home, "runner", cpus=1)
    study = submit(ledger, {"name": "writing", "folder": str(disk)}, model={"name": "short"})
    until(lambda: "No space left" in (now := ledger.status(study)).message or now.fits.done)
    assert "loses its batches: troubled.py, line" in ledger.status(study).message
    assert f"the cache of compiled code in {disk}" in host.said()
    (seen / "filling").unlink()
    assert estimates(ledger.finished(study)) == [6] * 4


def test_a_worker_that_runs_out_of_files_is_replaced(host, ledger):
    host.start_roles(ledger.config.home, "runner", cpus=1)
    made = ledger.finished(submit(ledger, {"name": "leaking"}, replicates=6))
    assert [fit.outcome.status for fit in made] == ["ok"] * 6
    assert len(set(estimates(made))) > 1


@pytest.mark.parametrize("address", ["", ADDRESS], ids=["own", "shared"])
def test_what_a_method_prints_takes_no_room(host, ledger, address):
    if address:
        host.start_ray("--head", "--num-cpus=1")
    host.start_roles(ledger.config.home, "runner", cpus=1, ray_address=address)
    assert estimates(ledger.finished(submit(ledger, {"name": "printing"}))) == [1] * 4
    logs = [*(host.folder if address else ledger.config.scratch).rglob("worker-*")]
    assert logs
    assert sum(log.stat().st_size for log in logs) < 100_000


def process_of(host, ending):
    """Among the first words of its command."""
    for process in host.processes():
        with suppress(psutil.Error):
            if any(word.endswith(ending) for word in process.cmdline()[:3]):
                return process
    return None


def freeze(host, ending, seconds):
    """As soon as it appears, as a machine would that has no time for it."""
    (process := until(lambda: process_of(host, ending))).suspend()
    time.sleep(seconds)
    assert process.is_running(), host.said()
    process.resume()


@pytest.mark.parametrize(
    ("ending", "seconds"),
    [("/gcs_server", 40), ("/raylet", 40), ("_worker.py", 70)],
)
def test_ray_starts_once_however_slow_its_processes_are(host, ledger, ending, seconds):
    (runner,) = host.start_roles(ledger.config.home, "runner", cpus=1)
    freeze(host, ending, seconds)
    study = submit(ledger, {"name": "printing"})
    until(lambda: ledger.status(study).state == "finished" or runner.poll() is not None)
    assert runner.poll() is None, host.said()


def test_a_private_node_may_be_slow_but_not_dead(host, ledger):
    (runner,) = host.start_roles(ledger.config.home, "runner", cpus=1)
    ledger.finished(submit(ledger, {"name": "printing"}))
    freeze(host, "/raylet", 35)
    assert runner.poll() is None, host.said()
    ledger.finished(submit(ledger, {"name": "printing"}, seed=4))
    process_of(host, "/raylet").kill()
    runner.wait(240)


def test_a_slow_node_of_a_shared_ray_is_no_wrong_address(host, ledger):
    host.start_ray("--head", "--num-cpus=1", RAY_health_check_timeout_ms="100000")
    (runner,) = host.start_roles(ledger.config.home, "runner", ray_address=ADDRESS)
    freeze(host, "/raylet", 30)
    assert runner.poll() is None, host.said()
    ledger.finished(submit(ledger, {"name": "printing"}))
