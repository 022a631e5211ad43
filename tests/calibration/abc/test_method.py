import numpy as np
import pytest
from scipy import stats
from typer.testing import CliRunner

import vaxjax as vx
from tests import toys
from tests.toys import Decay
from vaxjax.cli._main import app

# Of 40 people, 15 move in the first five days and 10 in the next five.
EXACT = {
    "data": {"day": [0, 5], "moved": [15, 10]},
    "observe": "moved",
    "priors": {"rate": "exponential(30)"},
    "method": "abc",
}
TWIN = {"stochastic": True, "stochastic_step": 1, "distance": "mae"}


def fit(**options):
    return vx.fit(Decay(population=40.0), **EXACT | options)


@pytest.mark.parametrize("algorithm", ["smc", "rejection"])
def test_abc_recovers_an_analytic_posterior(algorithm):
    # If s is the chance of staying for 5 days, the prior is Beta(6, 1), and the data add s^40 (1 - s)^25.
    found = fit(**TWIN, algorithm=algorithm, threshold=0, particles=2000, budget=2_000_000)
    stays, exact = np.exp(-5 * found["rate"].ravel()), stats.beta(46, 26)
    assert found.converged
    assert found.diagnostics["ess"] > 1000
    assert stays.mean() == pytest.approx(exact.mean(), abs=0.005)
    assert stays.std() == pytest.approx(exact.std(), rel=0.07)
    assert stats.kstest(stays, exact.cdf).statistic < 0.05
    assert found.fitted["q05"].tolist() == found.fitted["q95"].tolist() == [15, 10]


def test_on_the_ode_the_posterior_is_the_prior_within_the_threshold():
    found = fit(threshold=0.2)
    rates = stats.expon(scale=1 / 30).ppf(np.linspace(0, 1, 100_001)[:-1])
    moved = -40 * np.diff(np.exp(-np.outer(rates, [0, 5, 10])))
    inside = rates[np.abs(moved - [15, 10]).sum(axis=1) / 25 <= 0.2]
    assert stats.ks_2samp(found["rate"].ravel(), inside).statistic < 0.06
    assert len(found.posterior) == 1000


def test_a_spent_budget_is_not_converged():
    for algorithm in ("smc", "rejection"):
        with pytest.warns(vx.VaxjaxWarning, match="budget of 3,000"):
            found = fit(algorithm=algorithm, threshold=0.001, budget=3000)
        assert not found.converged
        assert not found.posterior.converged
        assert found.diagnostics["simulations"] == 3000
        assert found.diagnostics["threshold"] > 0.001


def test_without_a_threshold_it_settles_and_repeats():
    one, other = (fit(particles=100) for _ in range(2))
    assert one.converged
    assert (one["rate"] == other["rate"]).all()
    assert np.median(one["rate"]) == pytest.approx(0.1, abs=0.01)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "nuts", "stochastic": True}, "for the method `abc`"),
        ({"method": "map", "threshold": 0}, "for the method `abc`"),
        ({"likelihood": "poisson"}, "no use for `likelihood`"),
        ({"distance": "mape"}, "wmape"),
        ({"threshold": -1}, "0 or more"),
        ({"budget": 10}, "budget"),
        ({"data": {"day": [0, 5], "moved": [0, 0]}}, "is 0"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(vx.InputError, match=words):
        fit(**options)


def test_the_command_gives_a_posterior_for_other_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "moved.csv").write_text("day,moved\n0,15\n5,10\n")
    (tmp_path / "toy.toml").write_text(
        f"model = '{toys.__file__}:Decay'\ndays = 10\n[parameters]\npopulation = 40\n"
        "[fit]\ndata = 'moved.csv'\nobserve = 'moved'\npriors = { rate = 'exponential(30)' }\n"
    )
    for words, status in [
        ("fit toy.toml --method abc --particles 100 --threshold 0.2 --out fit", 0),
        ("fit fit/scenario.toml --budget 100 --out short", 3),
        ("run toy.toml --posterior fit --stochastic 100 --out runs", 0),
    ]:
        done = CliRunner().invoke(app, words.split())
        assert done.exit_code == status, done.output
    assert vx.load_result("runs").outcomes["moved"] == pytest.approx(24, abs=2)
