"""Every choice and flag of every model runs as a user calls it, with the default outcomes."""

import json

import pytest
from typer.testing import CliRunner

import vaxjax as vx
from vaxjax._model.parameter import specs
from vaxjax.cli._main import app
from vaxjax.models import BUILT_IN

# A flag that only bites beside another setting is tried with it.
BESIDE = {
    "keep_beta": {"period": "spring_2021"},
    "freeze_contacts": {"period": "spring_2021"},
    "pass_on_doses": {"dose_shares": 1.0},
    "preference_basis": {"mixing": "preferential"},
}
CHOICES = [
    (model, name, value)
    for model, cls in BUILT_IN.items()
    for name, spec in specs(cls).items()
    for value in spec.choices or ((True, False) if spec.kind == "flag" else ())
    # The lockdown that switches has its own test below.
    if value not in (spec.default, "switch")
]
pytestmark = pytest.mark.usefixtures("quick_to_compile")


@pytest.mark.parametrize(("model", "name", "value"), CHOICES)
def test_every_choice_runs_with_the_default_outcomes(model, name, value):
    cls = BUILT_IN[model]
    region = {"region": "example"} if "region" in specs(cls) else {}
    run = vx.simulate(cls(**{name: value}, **region, **BESIDE.get(name, {})))
    assert run.ok
    assert run.outcomes["infections"] > 0
    assert "it is not a finite number at these settings" not in run.undefined.values()


def test_the_papers_lockdown_runs_from_the_command_line(tmp_path):
    ran = CliRunner().invoke(app, ["run", "compliance", "--set", "lockdown=switch", "--out", str(tmp_path)])
    assert ran.exit_code == 0, ran.output
    outcomes = json.loads((tmp_path / "summary.json").read_text())["outcomes"]
    smooth = vx.simulate(vx.models.Compliance(lockdown="smooth", lockdown_width=0.01)).outcomes
    assert outcomes["infections"] == pytest.approx(float(smooth["infections"]), rel=0.01)
    assert "break_even_ve" in outcomes
    assert "it is not a finite number at these settings" not in (tmp_path / "summary.json").read_text()
