import dataclasses

import numpy as np
import pytest

import vaxjax as vx
from tests.control.outbreak import Outbreak
from vaxjax._uncertainty.posterior import Posterior

pytestmark = pytest.mark.filterwarnings("ignore:The policy may only push a wave")
CONTROLS = {"distancing": {"every_days": 20, "cost": "quadratic"}}
FIT = Posterior({"r0": np.random.default_rng(1).lognormal(np.log(2.5), 0.08, 2000)})
FRESH = {"r0": np.random.default_rng(2).lognormal(np.log(2.5), 0.08, 1000)}


def optimise(minimise, limits, posterior=FIT, **options):
    return vx.optimise(Outbreak(), CONTROLS, minimise, limits, posterior, days=100, starts=2, **options)


def fresh_peaks(policy):
    return vx.project(policy.model, FRESH, 100, tolerance=1e-5).draws["peak"]


def test_a_chance_constraint_holds_on_fresh_draws_where_the_central_policy_fails():
    robust = optimise("cost", {"peak": {"at_most": 0.05, "chance": 0.95}})
    assert 0.93 <= np.mean(fresh_peaks(robust) <= 0.05) <= 0.98
    assert robust.diagnostics["feasible"] and robust.diagnostics["test_draws"] == 1000
    central = optimise("cost", {"peak": 0.05}, {"r0": [FIT.draws["r0"].mean()]})
    assert np.mean(fresh_peaks(central) <= 0.05) < 0.7
    assert "too few draws (1)" in " ".join(central.warnings)


def test_a_plain_limit_is_on_the_mean():
    policy = optimise("cost", {"peak": 0.05})
    assert fresh_peaks(policy).mean() == pytest.approx(0.05, rel=0.03)
    assert policy.quantiles["peak"]["q05"] < 0.05 < policy.quantiles["peak"]["q95"]


def test_the_tail_policy_has_the_better_tail_and_the_mean_policy_the_better_mean():
    mean, tail = (fresh_peaks(optimise("peak", {"cost": 0.08}, cvar=cvar, draws=80)) for cvar in (None, 0.9))
    assert mean.mean() < tail.mean()
    assert np.sort(tail)[-100:].mean() < 0.97 * np.sort(mean)[-100:].mean()


def test_the_reported_draws_were_never_seen():
    from vaxjax._control.problem.draws import split
    from vaxjax._control.problem.goal import Goal

    searched, seen, unseen = (set(part.draws["r0"]) for part in split(FIT, Goal({"peak": 1}), None, None, 0))
    assert searched < seen and not seen & unseen and (len(searched), len(unseen)) == (16, 200)


def test_an_unconverged_fit_is_warned_of():
    with pytest.warns(vx.VaxjaxWarning, match="The fit did not converge"):
        optimise("peak", {"cost": 0.08}, dataclasses.replace(FIT, converged=False))


def test_prior_ranges_stand_in_for_a_fit():
    policy = optimise("cost", {"peak": 0.05}, None, priors={"r0": "uniform(2.4, 2.6)"})
    peaks = vx.project(policy.model, {"r0": np.linspace(2.4, 2.6, 32)}, 100, tolerance=1e-5).draws["peak"]
    assert peaks.mean() == pytest.approx(0.05, rel=0.01)


def test_a_fitted_parameter_is_controlled_only_after_the_data():
    fit = dataclasses.replace(FIT.take(range(32)), last_day=10.0)
    controls = {"r0": {"every_days": 10, "start": "end_of_data", "bounds": (0.5, 2.5), "idle": 2.5}}
    policy = vx.optimise(Outbreak(), controls, "infections", {"cost": 1.0}, fit, days=30, starts=2)
    assert policy.controls["day"].tolist() == [10, 20]
    assert policy.controls["r0"].mean() == pytest.approx(1.5, abs=1e-3)
    paths = policy.data["paths"]["infections"].sel(statistic="mean")
    ours, idle = paths.sel(policy="optimised"), paths.sel(policy="do nothing")
    assert ours.sel(day=10) == pytest.approx(float(idle.sel(day=10)), rel=1e-6)
    assert ours.sel(day=30) < 0.7 * idle.sel(day=30)
    with pytest.raises(vx.InputError, match="`start` of day 10 or later"):
        vx.optimise(Outbreak(), {"r0": controls["r0"] | {"start": 5}}, posterior=fit, days=30)
