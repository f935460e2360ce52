"""What `smclab new` writes, and how the tables look in a terminal."""

import io
import json

import jsonschema
import numpy as np
import pytest
import yaml
from rich.console import Console

from service.cli.new import new
from service.cli.paper_tables import paper_tables
from smclab.errors import InputError
from tests.support import planned


@pytest.mark.parametrize("model", [False, True])
@pytest.mark.parametrize("method", [False, True])
def test_a_new_study_stands_under_its_schema_and_its_own_method_is_sound(tmp_path, method, model):
    new(tmp_path / "folder" / "mine.yaml", method, model)
    text = (tmp_path / "folder" / "mine.yaml").read_text()
    schema = tmp_path / "folder" / text.partition("$schema=")[2].split()[0]
    jsonschema.validate(study := yaml.safe_load(text), json.loads(schema.read_text()))
    plan, jobs = planned(study | {"grid": {"T": [20_000]}}, load=schema.parent.glob("*.py"))
    assert len(plan.cells) == 2 + method
    if method:
        ((found, *_),) = [jobs[-1].fit(1).outcome.quantities.values()]
        assert found.estimate == pytest.approx(found.truth, rel=0.1)


def test_a_new_study_overwrites_nothing(tmp_path):
    (mine := tmp_path / "study.py").write_text("precious")
    with pytest.raises(InputError, match=r"study\.py exists already"):
        new(tmp_path / "study", True, False)
    with pytest.raises(InputError, match="may hold letters"):
        new(tmp_path / "a\nb: 1", False, False)
    assert (list(tmp_path.iterdir()), mine.read_text()) == ([mine], "precious")


@pytest.mark.parametrize(("width", "rows"), [(160, 4), (80, 16)])
def test_a_table_too_wide_for_the_terminal_has_its_particles_down_the_side(width, rows):
    plan = planned("local-level")[0]
    blank = dict.fromkeys(("bias", "empirical_se", "coverage", "seconds"))
    summary = [
        {"method": cell.method, **cell.columns, "quantity": "q", "truth": 1, **blank}
        | {"bias": 0.0, "bias_mcse": None, "mse": 0.01 + k / 1e4, "mse_mcse": 0.00012}
        for k, cell in enumerate(plan.cells)
    ]
    console = Console(file=io.StringIO(), width=width)
    console.print(list(paper_tables(summary, plan.spec.model_dump(), width))[1])
    lines = console.file.getvalue().splitlines()
    assert sum("0.01" in line for line in lines) == rows
    shown = {float(word) for line in lines for word in line.split() if word.startswith("0.01")}
    assert sorted(shown) == pytest.approx(0.01 + np.arange(36) / 1e4)
