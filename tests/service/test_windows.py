"""smclab in an interpreter that lacks what Python lacks on Windows."""

import subprocess
import sys

import pytest

from tests.support import ROOT

pytestmark = pytest.mark.xdist_group("service")

SCRIPT = """
# These choose their ways by the platform's name, so they must load before anything goes.
import asyncio, concurrent.futures.thread, filelock, multiprocessing, psutil, random, uuid
import os, signal, socket, sys

POSIX = {
    os: "fork register_at_fork killpg getpgid setsid nice sched_getaffinity getuid geteuid",
    signal: "SIGHUP SIGKILL SIGALRM SIGSTOP SIGCONT SIGCHLD SIGUSR1 alarm setitimer",
    socket: "AF_UNIX MSG_DONTWAIT",
}
for module, names in POSIX.items():
    for name in names.split():
        delattr(module, name)
sys.modules.update(dict.fromkeys(["fcntl", "grp", "pwd", "resource", "termios"]))

import smclab
from service.cli import main

folder, server = sys.argv[1:]
home = f"--home={folder}"
for arguments in (["--help"], ["serve", home], ["list", home], ["list", server]):
    sys.argv[1:] = arguments
    try:
        main()
    except SystemExit as ending:
        print("ended with", ending.code, flush=True)
try:
    smclab.run("local-level", home=folder, cpus=1)
except smclab.ServiceError as error:
    print(error)
"""


def test_on_windows_the_client_works_and_the_rest_asks_for_wsl(service, tmp_path):
    command = [sys.executable, "-c", SCRIPT, tmp_path / "home", f"--server={service.url}"]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=200)
    endings = [line[-1] for line in result.stdout.splitlines() if line.startswith("ended with")]
    assert endings == ["0", "1", "1", "0"], result.stderr
    assert "Usage: smclab" in result.stdout
    assert (result.stderr.count("in WSL"), result.stdout.count("in WSL")) == (2, 1)
    assert not (tmp_path / "home").exists()
