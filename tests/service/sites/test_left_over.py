import json
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from service.children import is_alive
from service.ledger import progress
from tests.support import small_study, until

pytestmark = pytest.mark.site

METHODS = Path(__file__).with_name("methods.py")
SCRIPT = """
import json, sys, smclab
status = smclab.run(json.loads(sys.argv[1]), home=sys.argv[2], load=sys.argv[3], cpus=1).status
print(status["id"], status["tracking"]["total"] - status["tracking"]["done"])
"""


def test_a_killed_notebooks_study_waits_until_it_is_asked_for(ledger, tmp_path):
    def notebook(**settings):
        methods = [{"name": "paced", **settings}]
        study = small_study(methods=methods, replicates=50, estimate={}, grid={})
        command = [sys.executable, "-c", SCRIPT, json.dumps(study), tmp_path, METHODS]
        return subprocess.Popen(command, stdout=subprocess.PIPE, text=True)

    def studies():
        return progress.of_studies(ledger.database, 9, 0)[0]

    hanging = notebook(waits_for=str(tmp_path / "gate"))
    until(lambda: [found.study.state for found in studies()] == ["running"])
    family = psutil.Process(hanging.pid).children(recursive=True)
    hanging.kill()
    hanging.wait()
    until(lambda: not any(map(is_alive, family)))
    (left,) = studies()

    mended, unlogged = notebook().communicate(timeout=200)[0].split()
    assert (mended != left.study.id, unlogged) == (True, "0")
    assert studies()[1].fits_done == left.fits_done < 50

    (tmp_path / "gate").touch()
    again = notebook(waits_for=str(tmp_path / "gate")).communicate(timeout=200)[0]
    assert again.split() == [left.study.id, "0"]
