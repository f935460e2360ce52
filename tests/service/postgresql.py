"""A real PostgreSQL."""

import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest


@contextmanager
def postgresql(host=None):
    """The folder of its socket. On one of the tests' hosts, it also listens to the others."""
    programs = max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    if programs is None:
        pytest.skip("PostgreSQL is not installed")
    folder = tempfile.mkdtemp(prefix="smclab-pg-", dir="/tmp")
    as_user = []
    if os.geteuid() == 0:  # it refuses to run as root
        shutil.chown(folder, "postgres")
        as_user = ["setpriv", "--reuid=postgres", "--regid=postgres", "--clear-groups"]

    def run(program, *arguments):
        command = [*as_user, programs.with_name(program), "-D", f"{folder}/data", *arguments]
        if host:
            host.run(*command, cwd=folder)
        else:
            subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)

    run("initdb", "--auth=trust", "--username=smclab", "--encoding=UTF8", "--no-sync")
    with Path(folder, "data", "pg_hba.conf").open("a") as rules:
        rules.write("host all all samenet trust\n")
    run("pg_ctl", "start", "-o", f"-F -h '{'*' if host else ''}' -k {folder}")
    try:
        yield folder
    finally:
        run("pg_ctl", "stop", "--mode=immediate")
        shutil.rmtree(folder)
