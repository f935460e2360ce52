"""One home, and two hosts whose locks do not reach each other, as on GPFS or BeeGFS."""

import signal
import sys

import psutil
import pytest

from service.holding import LEASE_FILE
from smclab.home import ADDRESS_FILE, LOCK_FILE
from tests.service.hosts import Host
from tests.support import ROOT, until

# Its arguments are the home and the seconds after which a lease lapses.
HOLDER = """
import pathlib, sys, time
from service import holding

holding._LAPSE_SECONDS, holding._TOUCH_SECONDS = float(sys.argv[2]), 0.05
with holding.held(pathlib.Path(sys.argv[1])):
    print("I have it", flush=True)
    while True:
        time.sleep(0.05)
"""
NEVER, SOON = 3600, 0.3


@pytest.fixture
def hosts(tmp_path):
    with Host("one") as one, Host("two") as two:
        for host in (one, two):
            host.keep_locks_local(tmp_path / LOCK_FILE)
        yield one, two


def try_to_hold(host, home, lapse=NEVER):
    """The process, once it holds the home or has ended."""
    (host.folder / "log").unlink(missing_ok=True)
    process = host.start(sys.executable, "-c", HOLDER, home, lapse, cwd=ROOT)
    until(lambda: process.poll() is not None or "I have it\n" in host.said())
    return process


def test_a_second_host_is_kept_out_until_the_first_leaves(hosts, tmp_path):
    one, two = hosts
    first = try_to_hold(one, tmp_path)
    (tmp_path / ADDRESS_FILE).write_text("{}")
    two.run("flock", "--nonblock", tmp_path / LOCK_FILE, "true")
    first.send_signal(signal.SIGSTOP)  # as by Ctrl-Z, under which its components go on
    assert try_to_hold(two, tmp_path).poll() == 1
    assert f"another smclab on one is using {tmp_path}" in two.said()
    assert (tmp_path / ADDRESS_FILE).exists()
    first.send_signal(signal.SIGCONT)
    first.send_signal(signal.SIGINT)
    first.wait(100)
    assert try_to_hold(two, tmp_path).poll() is None


def test_a_killed_holder_is_replaced_at_once_on_its_own_host(hosts, tmp_path):
    (first := try_to_hold(hosts[0], tmp_path)).kill()
    until(lambda: psutil.Process(first.pid).status() == psutil.STATUS_ZOMBIE)
    assert try_to_hold(hosts[0], tmp_path).poll() is None


def test_a_silent_holder_is_replaced_and_stops_when_it_wakes(hosts, tmp_path):
    one, two = hosts
    first = try_to_hold(one, tmp_path, SOON)
    frozen = [holder := psutil.Process(first.pid), *holder.children()]
    for process in frozen:
        process.suspend()
    assert try_to_hold(two, tmp_path, SOON).poll() is None
    for process in frozen:
        process.resume()
    assert (first.wait(100), "lost the hold" in one.said()) == (1, True)
    assert "two" in (tmp_path / LEASE_FILE).read_text()


def test_a_home_on_a_full_disk_is_held_and_leased_once_there_is_room(tmp_path):
    with Host() as host:
        host.run("mount", "-t", "tmpfs", "-o", "size=4k", "tmpfs", tmp_path)
        host.run("fallocate", "--length=4k", tmp_path / "ballast")
        assert try_to_hold(host, tmp_path).poll() is None
        host.run("rm", tmp_path / "ballast")
        until(lambda: host.start("test", "-s", tmp_path / LEASE_FILE).wait() == 0)
