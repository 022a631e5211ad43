import pytest
from typer.testing import CliRunner

import vaxjax as vx
from vaxjax.cli._main import app


def test_the_demo_recovers_the_truth_and_beats_the_constant_policy(tmp_path):
    done = CliRunner().invoke(app, ["demo", "--out", str(tmp_path)], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    assert done.stdout.splitlines()[-1] == f"Report: {tmp_path / 'report.html'}"
    assert (tmp_path / "report.html").read_text("utf-8").count("<article>") == 3

    truth, fit, policy = (vx.load_result(tmp_path / step) for step in ("run", "fit", "optimise"))
    estimates = fit.tables["estimates"].set_index("parameter")["median"]
    for name, within in (("r0", 0.02), ("initial_infected", 0.2), ("death_delay_days", 0.1)):
        assert estimates[name] == pytest.approx(truth.summary["parameters"][name], rel=within)
    deaths = policy.tables["comparison"].set_index("policy")["deaths"]
    assert deaths["optimised"] < deaths["best constant"] < deaths["do nothing"]
    assert "wmape" in truth.outcomes and "wmape" not in policy.outcomes


def test_the_demo_leaves_a_strangers_folder_alone(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    done = CliRunner().invoke(app, ["demo", "--out", str(tmp_path)], catch_exceptions=False)
    assert done.exit_code == 2
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]
