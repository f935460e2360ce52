import shutil

import pytest

from tests.service.hosts import Host, Ledger


@pytest.fixture
def host():
    with Host("one") as started:
        yield started


@pytest.fixture
def other(host):
    with Host("two") as started:
        host.link(started)
        yield started


@pytest.fixture
def ledger(tmp_path):
    yield (opened := Ledger(tmp_path))
    shutil.rmtree(opened.config.scratch, ignore_errors=True)
