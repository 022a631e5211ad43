import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

from vaxjax.cli._main import app

SCENARIO = """
model = "outbreak.py:Outbreak"
days = 120

[optimise]
minimise = "cost"
limits = { peak = 0.05 }
starts = 4

[optimise.controls.distancing]
every_days = 10
bounds = [0, 0.8]
cost = "quadratic"
"""


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_scenario(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(Path(__file__).parents[1] / "control" / "outbreak.py", tmp_path)
    Path("flat.toml").write_text(SCENARIO)


def summary(command, status=0):
    done = CliRunner().invoke(app, [*command.split(), "--json"], catch_exceptions=False)
    assert done.exit_code == status, done.output
    return json.loads(done.stdout) if status != 2 else done.stderr


def test_icu_limit_reaches_the_reference_optimum():
    found = summary("optimise icu_limit")
    assert found["outcomes"]["cost"] == pytest.approx(0.117744, rel=1e-3)
    assert found["outcomes"]["peak_icu"] == pytest.approx(3e-4, rel=1e-4)
    assert found["diagnostics"]["feasible"] and not found["warnings"]


def test_budget_reaches_the_reference_optimum_and_warns_of_the_horizon():
    found = summary("optimise budget")
    assert found["outcomes"]["deaths"] == pytest.approx(3.01139e-3, rel=1e-3)
    assert found["outcomes"]["cost"] <= 0.3
    assert found["diagnostics"]["beyond_horizon"]["deaths"] > 1.5 * found["outcomes"]["deaths"]
    assert "push a wave past the horizon" in found["warnings"][0]


def test_the_folder_replays_the_policy_and_the_search():
    found = summary("optimize flat.toml --out one --trade-off 3")
    policy = pd.read_csv("one/policy.csv")
    assert list(policy) == ["day", "distancing"] and len(policy) == 12
    assert len(pd.read_csv("one/trade_off.csv")) == 3
    assert summary("run one --tolerance 1e-6")["outcomes"]["peak"] == pytest.approx(found["outcomes"]["peak"])
    assert summary("optimise one")["outcomes"] == found["outcomes"]


def test_an_infeasible_problem_is_written_with_status_3():
    found = summary("optimise flat.toml --set optimise.limits.peak=0.001 --out one", 3)
    assert not found["diagnostics"]["feasible"]
    assert "keeps `peak` at most 0.001. The closest achievable value is 0.005" in found["problems"][0]
    assert "No policy was found" in Path("one/report.html").read_text()


def test_bad_input_names_the_file_and_the_key():
    message = summary("optimise flat.toml --set optimise.controls.distancing.every_days=0", 2)
    assert "flat.toml" in message and "controls.distancing.every_days" in message
    assert "nothing to optimise" in summary("optimise critical_care", 2)
