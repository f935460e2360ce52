"""Every method of every ready study, compiled for this CPU and for the oldest x86-64."""

import os
import subprocess
import sys

import pytest

from tests.support import OLDEST_CPU, x86_only

PROGRAM = """
import hashlib
from smclab.files.studies import ready_studies
from experiments.planning.warm import cheapest_fits
for name in ready_studies():
    for cell, outcome in cheapest_fits(name):
        print(name, cell.title, hashlib.sha256(repr(outcome).encode()).hexdigest())
"""


@pytest.mark.slow
@x86_only
def test_the_ready_studies_give_the_same_bits(tmp_path):
    runs = [
        subprocess.Popen([sys.executable, "-c", PROGRAM], env=env, stdout=subprocess.PIPE)
        for env in (os.environ, os.environ | OLDEST_CPU | {"SMCLAB_CACHE": str(tmp_path)})
    ]
    native, oldest = (run.communicate()[0].splitlines() for run in runs)
    assert [run.returncode for run in runs] == [0, 0]
    assert [line for line in oldest if line not in native] == []
