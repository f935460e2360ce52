import pytest

from tests.service.live import Service, is_alive


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    running = Service(tmp_path_factory.mktemp("service") / "a home ü%20", "--cpus=2")
    yield running
    code, family = running.stop()
    assert (code, [member for member in family if is_alive(member)]) == (0, [])
