"""One suite runs on SQLite and on a real PostgreSQL."""

import itertools

import psycopg
import pytest

from service.ledger.database import Database
from tests.service.postgresql import postgresql

_numbers = itertools.count()


@pytest.fixture(scope="session")
def postgresql_socket():
    with postgresql() as folder:
        yield folder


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
