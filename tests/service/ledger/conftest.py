"""One suite runs on SQLite and on a real PostgreSQL."""

import itertools
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import psycopg
import pytest

from service.ledger.database import Database

_numbers = itertools.count()


@pytest.fixture(scope="session")
def postgresql_socket():
    programs = max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    if programs is None:
        pytest.skip("PostgreSQL is not installed")
    folder = tempfile.mkdtemp(prefix="smclab-pg-", dir="/tmp")
    user = "postgres" if os.geteuid() == 0 else None  # it refuses to run as root
    if user:
        shutil.chown(folder, user)

    def run(program, *arguments):
        command = [programs.with_name(program), "-D", f"{folder}/data", *arguments]
        subprocess.run(command, user=user, cwd=folder, check=True, stdout=subprocess.DEVNULL)

    run("initdb", "--auth=trust", "--username=smclab", "--encoding=UTF8", "--no-sync")
    run("pg_ctl", "start", "-o", f"-F -h '' -k {folder}")
    yield folder
    run("pg_ctl", "stop", "--mode=immediate")
    shutil.rmtree(folder)


@pytest.fixture(params=["sqlite", "postgresql"])
def database(request, tmp_path):
    url = f"sqlite:///{tmp_path}/odd ?%20 name.db"
    if request.param == "postgresql":
        socket, name = request.getfixturevalue("postgresql_socket"), f"ledger{next(_numbers)}"
        with psycopg.connect(
            host=socket, user="smclab", dbname="postgres", autocommit=True
        ) as admin:
            admin.execute(f"CREATE DATABASE {name}")
        url = f"postgresql://smclab@/{name}?host={socket}"
    database = Database(url)
    database.migrate()
    yield database
    database.engine.dispose()
