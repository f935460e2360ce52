"""What `smclab new` writes, and how the tables look in a terminal."""

import io
import json
import re

import jsonschema
import numpy as np
import pytest
import yaml
from rich.console import Console

from experiments.catalogue import BUILT_IN
from experiments.planning.schema import study_schema
from service.cli.new import new
from service.cli.paper_tables import paper_tables
from smclab.errors import InputError
from smclab.files.documents import read_document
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


def test_single_fits_of_real_data_share_one_table_with_their_standard_errors():
    rows = [("kalman", "noise", 15099.0, 3145.0), ("kalman", "aic", 1269.09, None)]
    summary = [
        {"method": method, "quantity": name, "truth": None, "n": 1, "seconds": 1}
        | {"mean": value, "model_se": se}
        for method, name, value, se in [*rows, ("csir", "noise", 15210.0, 3200.0)]
    ]
    estimates, _ = paper_tables(summary, {"estimate": {"noise": {}}}, 80)
    (console := Console(file=io.StringIO(), width=80)).print(estimates)
    assert re.search(r"noise +15100 +15200\n +\(3100\) +\(3200\)\n +aic", console.file.getvalue())


def test_the_schema_has_every_limit_in_its_own_words():
    schema = study_schema(BUILT_IN)
    assert not re.search(r'"(ge|gt|le|lt)":', json.dumps(schema))
    assert schema["$defs"]["CurveSpec"]["properties"]["points"]["minimum"] == 2


def test_a_key_without_a_space_after_its_colon_is_told_so():
    study = b"model: {name: local_level}\nmethods: [{name: kalman}]\ndata: {T:100}"
    with pytest.raises(InputError, match="'T:100'; put a space after the colon"):
        planned(read_document(study))
