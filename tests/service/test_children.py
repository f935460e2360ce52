import os
import sys

import pytest

from service import children
from tests.support import until


@pytest.mark.parametrize(("code", "failures"), [(children.NEVER_WORKED, 1), (1, 0)])
def test_a_start_that_fails_counts_however_long_it_took(monkeypatch, code, failures):
    monkeypatch.setattr(children, "_STEADY_SECONDS", 0.0)
    command = [sys.executable, "-S", "-c", f"import os; os.write(0, b'why'); os._exit({code})"]
    child = children.Child("runner", command, os.environ, None)
    until(lambda: child.tend() or child.last_words)
    assert child.failures == failures
