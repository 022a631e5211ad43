import json
import math
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import vaxjax as vx
from vaxjax._results.summary import make_record
from vaxjax._uncertainty.posterior import Posterior
from vaxjax._uncertainty.projection import project
from vaxjax.cli._main import app
from vaxjax.report._result import save_with_report

SIR = Path(__file__).parents[1] / "scenario" / "sir.py"


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("VAXJAX_TRACEBACK", raising=False)
    shutil.copy(SIR, tmp_path)
    Path("mine.toml").write_text('model = "sir.py:SIR"\ndays = 160\n')


def vaxjax(command, status=0):
    done = CliRunner().invoke(app, command.split(), catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done


def edit_model(old, new):
    Path("sir.py").write_text(SIR.read_text().replace(old, new))


def test_help_imports_nothing_heavy():
    script = (
        "import atexit, sys; from vaxjax.cli import main\n"
        "atexit.register(lambda: print({'jax', 'numpy', 'pydantic'} & set(sys.modules))); main()"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, "--help"], capture_output=True, text=True, check=True
    )
    assert "Simulate a scenario" in done.stdout
    assert done.stdout.endswith("set()\n")


def test_version():
    assert vaxjax("--version").stdout == f"vaxjax {vx.__version__}\n"


def test_a_run_gives_the_final_size_and_the_same_again_once_moved():
    first = json.loads(vaxjax("run mine.toml --set r0=3 --out out --json").stdout)
    escaped = 0.999 - first["outcomes"]["infections"]
    assert escaped == pytest.approx(0.999 * math.exp(-3 * (1 - escaped)), rel=1e-3)
    assert first == json.loads(Path("out/summary.json").read_text())
    Path("sir.py").unlink()
    Path("out").rename("moved")
    done = vaxjax("run moved/scenario.toml --out moved")
    assert done.stdout.endswith(f"Report: {Path('moved/report.html')}\n")
    again = vx.load_result("moved")
    assert (again.outcomes, again.warnings) == (first["outcomes"], [])


def test_a_run_over_a_posterior_averages_its_draws_and_replays_without_the_fit():
    scenario = vx.load_scenario("mine.toml")
    draws = Posterior({"r0": np.array([2.0, 3.0, 4.0])}, model="SIR", settings={"r0": 2.5})
    save_with_report(make_record(scenario, "fit", kind="failure", data={"draws": draws.to_xarray()}), "fit")
    assert len(vx.load_result("fit").posterior) == 3
    assert "was fitted" in vaxjax("run mine.toml --posterior fit --set r0=3", status=2).stderr
    assert "would replace the fit" in vaxjax("run mine.toml --posterior fit --out fit", status=2).stderr
    first = json.loads(vaxjax("run fit/scenario.toml --posterior fit --out out --json").stdout)
    singles = [vx.simulate(scenario.model.replace(r0=r0), 160).outcomes["infections"] for r0 in (2, 3, 4)]
    assert first["outcomes"]["infections"] == pytest.approx(np.mean(singles), rel=2e-4)
    assert first["parameters"]["r0"] == "fitted"
    assert "no posterior draws" in vaxjax("run mine.toml --posterior out", status=2).stderr
    shutil.rmtree("fit")
    assert json.loads(vaxjax("run out --out out --json").stdout)["outcomes"] == first["outcomes"]
    vx.save_result(project(scenario.model, draws, 160), "python")
    assert json.loads(vaxjax("run python --json").stdout)["outcomes"] == first["outcomes"]


def test_a_replay_warns_of_changed_inputs():
    vaxjax("run mine.toml --out out")
    Path("out/inputs/sir.py").write_text(SIR.read_text().replace("0.001", "0.002"))
    assert "inputs/sir.py has changed" in vaxjax("run out --out again").stderr


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("run critical_car", "Did you mean `critical_care`"),
        ("run absent.toml", "There is no scenario file absent.toml"),
        ("run mine.toml --set r0=-1", "`r0` must be at least 0"),
        ("run mine.toml --days 0", "`days`"),
        ("run mine.toml --posterior absent", "absent"),
        ("run mine.toml --out .", "is not a vaxjax result"),
        ("models critical_car", "Did you mean `critical_care`"),
    ],
)
def test_bad_input_gets_one_line_before_any_work(command, message):
    done = vaxjax(command, status=2)
    assert (done.stdout, done.stderr.count("\n")) == ("", 1)
    assert message in done.stderr
    assert not Path("results").exists()


@pytest.mark.parametrize(
    ("wrong", "message"),
    [("self.infectious_dayz", "AttributeError"), ("(5 if t > 1 else 4)", "Use `jnp.where`")],
)
def test_a_mistake_in_the_flows_names_its_line(wrong, message):
    edit_model("self.infectious_days", wrong)
    error = vaxjax("run mine.toml", status=2).stderr
    assert "sir.py, line 16" in error
    assert message in error


def test_a_failed_solve_is_written_and_not_trusted(monkeypatch):
    def failing(*_):
        raise vx.SolveError("The state is not finite.")

    monkeypatch.setattr("vaxjax._results.kinds.run.run_scenario", failing)
    assert "Not to be trusted: The state is not finite." in vaxjax("run mine.toml", status=3).stderr
    assert not vx.load_result("results/mine-run").trusted


def test_ctrl_c_leaves_the_earlier_result():
    before = vaxjax("run mine.toml --out out --json").stdout
    edit_model("recovery = 1 / self.infectious_days", "raise KeyboardInterrupt")
    assert "Interrupted" in vaxjax("run mine.toml --out out", status=130).stderr
    assert Path("out/summary.json").read_text() == before


def test_warnings_reach_the_summary_and_prints_stay_out_of_it():
    edit_model(
        "class SIR", "import warnings\nprint('hello')\nwarnings.warn('Mind.', vx.VaxjaxWarning)\nclass SIR"
    )
    assert json.loads(vaxjax("run mine.toml --json").stdout)["warnings"] == ["Mind."]


def test_models_lists_and_describes_offline(monkeypatch):
    monkeypatch.delenv("VAXJAX_DATA", raising=False)
    listing = vaxjax("models").stdout
    for name in vx.models.BUILT_IN:
        assert name in listing
        assert "  infections " in vaxjax(f"models {name}").stdout
    assert "[day; above 0]" in vaxjax("models sir.py:SIR").stdout


def test_init_writes_a_scenario_that_runs_and_overwrites_nothing():
    vaxjax("init new")
    assert "exists already" in vaxjax("init new", status=2).stderr
    summary = json.loads(vaxjax("run new/scenario.toml --json").stdout)
    assert summary["about"]["synthetic"]
    assert summary["outcomes"]["wmape"] < 0.3
    assert "inputs/region/deaths.csv" in summary["provenance"]["checksums"]
