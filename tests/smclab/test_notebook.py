import re

import nbformat
import psutil
import pytest
from nbclient import NotebookClient

from service.children import is_alive
from tests.service.live import undisturbed
from tests.support import ROOT, until

pytestmark = pytest.mark.xdist_group("notebook")

EXAMPLES = ROOT / "examples" / "methods"


def test_the_notebook_runs_on_one_worker_and_its_service_ends_with_a_killed_kernel(
    tmp_path, monkeypatch
):
    notebook = nbformat.read(EXAMPLES / "notebook.ipynb", 4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    last = "import os; print((os.getpid(), results.status['spec'], [*results.estimates.estimate]))"
    notebook.cells.append(nbformat.v4.new_code_cell(last))
    monkeypatch.setenv("SMCLAB_HOME", str(tmp_path / "home"))
    monkeypatch.setenv("SMCLAB_CPUS", "1")
    (tmp_path / "service.py").write_text("raise SystemExit('the user\\'s own')")
    client = NotebookClient(notebook, timeout=500, resources={"metadata": {"path": tmp_path}})
    with client.setup_kernel():
        for index, cell in enumerate(notebook.cells):
            client.execute_cell(cell, index)
        pid, spec, found = eval("".join(output.text for output in notebook.cells[-1].outputs))
        family = psutil.Process(pid).children(recursive=True)
        assert sum("service.keeper" in member.cmdline() for member in family) == 1
        psutil.Process(pid).kill()
        until(lambda: not any(map(is_alive, family)))
    assert found == undisturbed(spec, [EXAMPLES / "moments.py"])
    shown = str([cell.get("outputs") for cell in notebook.cells])
    assert re.search(r"█{24} (\d+)/\1 fits", shown)
    assert "Bias, SE and MSE of signal_to_noise" in shown
    assert "data:image/svg+xml" in shown
