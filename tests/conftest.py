import pytest
from hypothesis import settings

from experiments.catalogue import MODELS
from experiments.loading.own_models import load_models

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture
def own_models():
    """Loads files of models, which are gone after the test."""
    yield load_models
    for name in [name for name, entry in MODELS.items() if entry.file]:
        del MODELS[name]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A module's tests share their fixtures, so they stay in one process."""
    for item in items:
        if not item.get_closest_marker("xdist_group"):
            item.add_marker(pytest.mark.xdist_group(item.path.stem))
