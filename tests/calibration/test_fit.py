import dataclasses
import inspect
from pathlib import Path
from typing import get_args

import arviz
import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
import scipy.stats
import xarray as xr

import vaxjax as vx
from tests.calibration.quadrature import check_by_quadrature
from tests.toys import SIR, Decay
from vaxjax._calibration.fit import METHODS
from vaxjax._calibration.problem import coordinates
from vaxjax._calibration.problem.setup import set_up
from vaxjax._calibration.result import FitInterrupted
from vaxjax.scenario._settings import FitTable

MODEL = SIR(population=1e5)
PRIORS = {"r0": "lognormal(0.7, 0.5)", "seed": dist.LogUniform(1e-6, 0.01)}
WEEKS = np.arange(0, 140, 7)


def weekly(r0=2.0, seed=0, weeks=WEEKS):
    total = np.asarray(
        vx.simulate(MODEL.replace(r0=r0, seed=1e-4), days=int(weeks[-1]) + 7, outcomes=[])["infections"]
    )
    counts = np.random.default_rng(seed).poisson(np.maximum(total[weeks + 7] - total[weeks], 0))
    return pd.DataFrame({"day": weeks, "infections": counts})


def for_arviz(tree):
    """From 1.0, ArviZ takes the tree as it is."""
    return arviz.from_datatree(tree) if arviz.__version__.startswith("0.") else tree


def fit(data=None, **options):
    data = weekly() if data is None else data
    return vx.fit(
        MODEL, data, **{"observe": "infections", "priors": PRIORS, "likelihood": "poisson"} | options
    )


@pytest.fixture(scope="module")
def fitted():
    return fit()


def test_nuts_recovers_the_truth_and_converges(fitted):
    assert fitted.converged
    assert fitted.diagnostics["max_r_hat"] <= 1.01
    assert fitted.diagnostics["min_ess_bulk"] >= 400
    assert abs(fitted["r0"].mean() - 2) < 3 * fitted["r0"].std() < 0.03
    assert fitted.outcomes["wmape"] < 0.02
    assert fitted.outcomes["coverage_90"] >= 0.75


def test_the_posterior_matches_quadrature_of_the_numpyro_model(fitted):
    model = vx.numpyro_model(MODEL, weekly(), observe="infections", priors=PRIORS, likelihood="poisson")
    check_by_quadrature(fitted, model, PRIORS)
    assert "infections_observed" in numpyro.handlers.trace(numpyro.handlers.seed(model, 0)).get_trace()


def test_a_second_fit_of_the_same_shape_compiles_nothing(fitted):
    data, compiled = weekly(r0=2.1, seed=1), []

    def listen(event, duration, **_):
        compiled.extend([event] * event.endswith("jaxpr_to_mlir_module_duration"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        again = fit(data, seed=3, priors=PRIORS | {"r0": "lognormal(0.6, 0.4)"})
        assert compiled == []
        jax.jit(lambda x: x + 1)(np.ones(3))
        assert compiled
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert again["r0"].mean() == pytest.approx(2.1, abs=0.02)


def test_too_few_draws_are_not_converged():
    with pytest.warns(vx.VaxjaxWarning, match="effective draws|chains disagree"):
        short = fit(warmup=25, draws=20)
    assert not short.converged
    assert "did not converge" in " ".join(vx.project(MODEL, short, days=140, outcomes=[]).warnings)


def test_an_interrupted_fit_keeps_its_draws():
    def stop(stage, done, total):
        if stage == "Sampling" and done >= 40:
            raise KeyboardInterrupt

    with pytest.raises(FitInterrupted) as stopped:
        fit(progress=stop, warmup=50)
    assert stopped.value.fit["r0"].shape == (4, 40)
    assert not stopped.value.fit.converged


def test_a_posterior_against_its_bound_is_named():
    pressed = fit(priors=PRIORS | {"r0": "uniform(2.2, 3)"}, method="map")
    assert pressed.diagnostics["pressed"] == ["r0"]


def test_held_out_weeks_are_forecast_and_scored():
    data = weekly()
    changed = data.assign(infections=data["infections"].where(data["day"] < 84, 5000))
    honest, spoilt = (fit(table, hold_out_weeks=8, method="map") for table in (data, changed))
    assert honest["r0"] == pytest.approx(spoilt["r0"])
    assert honest.posterior.last_day == 84
    assert honest.outcomes["forecast_wis"] < 0.1 * honest.outcomes["baseline_wis"]
    assert spoilt.outcomes["forecast_coverage_90"] == 0


def test_minimising_wmape_beats_the_likelihoods_best_fit_on_wmape():
    data = weekly(r0=vx.Schedule([0, 45], [2.0, 1.6]))
    by_loss, by_likelihood = fit(data, method="map", loss="wmape", starts=6), fit(data, method="map")
    assert by_loss.outcomes["wmape"] < by_likelihood.outcomes["wmape"]


def test_drift_follows_a_change_and_says_that_it_did_the_work():
    data = weekly(r0=vx.Schedule([28, 56], [1.9, 0.8], linear=True))
    drifting = fit(data, method="map", drift={"r0": {"every_days": 28, "step": 0.5}})
    np.testing.assert_allclose(drifting.posterior.walks["r0"].values[0, :3], [1.9, 0.8, 0.8], rtol=0.05)
    assert any("Drift is doing much of the work" in warning for warning in drifting.warnings)


def test_a_wide_prior_never_gives_nan():
    wide = {"r0": "lognormal(1, 3)", "seed": "loguniform(1e-12, 3)", "infectious_days": "lognormal(1, 3)"}
    problem = set_up(MODEL, weekly(), observe="infections", priors=wide).problem
    found = [
        coordinates.energy_and_gradient(problem, point)
        for point in coordinates.prior_positions(problem, 1000, 0)
    ]
    values, gradients = map(np.array, zip(*found, strict=True))
    assert np.isfinite(gradients).all()
    assert np.isfinite(values).sum() > 100
    assert np.isposinf(values).sum() == 1000 - np.isfinite(values).sum() > 100


def test_a_series_that_ends_in_a_year_of_zeros_fits():
    data = weekly(weeks=np.arange(0, 560, 7))
    assert not data["infections"].tail(52).any()
    assert fit(data, method="map", likelihood="negative_binomial")["r0"] == pytest.approx(2, abs=0.03)


class Mirror(vx.AbstractModel):
    """The data fix only the square of `root`, so there are two modes, weighted by the prior."""

    root: vx.Scalar = vx.parameter(0.1)

    def initial(self):
        return {"A": 1e4, "B": 0.0}

    def flows(self, t, y):
        return [vx.Flow("A", "B", self.root**2, count="moved")]


def test_two_modes_get_their_true_shares():
    data = {
        "day": np.arange(0, 70, 7),
        "moved": np.round(-1e4 * np.diff(np.exp(-0.04 * np.arange(0, 77, 7)))),
    }
    found = vx.fit(Mirror(), data, observe="moved", priors={"root": "normal(0.1, 0.2)"}, likelihood="poisson")
    heights = scipy.stats.norm(0.1, 0.2).pdf([0.2, -0.2])
    assert found.converged
    assert np.mean(found["root"] > 0) == pytest.approx(heights[0] / heights.sum(), abs=0.04)
    assert any("2 modes" in warning for warning in found.warnings)
    assert found.diagnostics["modes"] == 2


def test_several_series_with_a_reporting_fraction_and_delay():
    days, left = np.arange(7.0, 70, 7), lambda t: 1e6 * np.exp(-0.03 * t)
    data = {"day": days, "A": left(days), "moved": 0.4 * (left(days - 3) - left(days + 4))}
    found = vx.fit(
        Decay(population=1e6),
        data,
        observe=["moved", "A"],
        priors={"rate": "uniform(0.001, 0.1)", "A_noise": 0.001},
        likelihood={"moved": "poisson", "A": "student_t"},
        scale={"A": "log"},
        reporting_fraction={"moved": "beta(2, 2)"},
        reporting_delay_days={"moved": 3},
        method="map",
    )
    assert found["rate"] == pytest.approx(0.03, rel=1e-3)
    assert found["moved_reporting_fraction"] == pytest.approx(0.4, rel=1e-3)
    assert found.outcomes["A_wmape"] < 1e-3


def test_the_priors_can_be_checked_before_fitting():
    prior = fit(method="prior")
    assert np.log(prior["r0"]).std() == pytest.approx(0.5, rel=0.1)
    assert prior.outcomes["coverage_90"] > 0.7


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"r_0": "uniform(1, 3)"}}, "Did you mean `r0`"),
        ({"priors": {"r0": "unifrom(1, 3)"}}, "Did you mean `uniform`"),
        ({"priors": {"r0": "uniform(3, 1)"}}, "`low` to be below `high`"),
        ({"priors": {"r0": "normal(1)"}}, r"normal\(mean, sd\)"),
        ({"priors": {"r0": "normal(-5, 1)"}}, "must be at least 0"),
        ({"priors": {}}, "nothing to fit"),
        ({"observe": "deaths"}, "Unknown compartment or series `deaths`"),
        ({"likelihood": "poison"}, "Did you mean `poisson`"),
        ({"drift": {"population": {}}}, "cannot drift"),
        ({"loss": "wmape"}, 'method = "map"'),
        ({"hold_out_weeks": 20}, "leaves no `infections`"),
        ({"chains": 0}, "`chains` must be a whole number"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(vx.InputError, match=message):
        fit(**options)


def test_counts_need_a_population():
    with pytest.raises(vx.InputError, match="Set its `population`"):
        vx.fit(SIR(), weekly(), observe="infections", priors=PRIORS)


def test_comparing_fits_prefers_the_true_model(fitted):
    wrong = fit(priors=PRIORS | {"r0": "lognormal(0.8, 0.0005)"})
    table = vx.compare({"wrong": wrong, "right": fitted}).set_index("fit")
    assert list(table.index) == ["right", "wrong"]
    assert table.loc["right", "aic_weight"] > 0.99
    # With two parameters and a true model, leaving one out costs about two units.
    pointwise = fitted.data["log_likelihood"]["data"].to_numpy().reshape(-1, 20)
    assert 0.3 < np.log(np.exp(pointwise).mean(axis=0)).sum() - table.loc["right", "elpd_loo"] < 5


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
@pytest.mark.parametrize(("draws", "limit"), [(100, "0.5"), (1000, "0.67"), (4000, "0.7")])
def test_the_pareto_k_limit_falls_with_the_draws_as_in_arviz(fitted, draws, limit):
    # An exponential log weight of scale k gives a Pareto tail of shape k.
    ranks = (np.arange(draws) + 0.5) / draws
    pointwise = np.log(ranks)[None, :, None] * np.linspace(0.3, 0.9, 20)
    data = fitted.data.copy()
    data["log_likelihood"] = xr.Dataset({"data": (("chain", "draw", "row"), pointwise)})
    heavy = dataclasses.replace(fitted, data=data, diagnostics=fitted.diagnostics | {"min_ess_bulk": draws})
    table = vx.compare({"heavy": heavy, "light": fitted})
    own = {
        "posterior": data["log_likelihood"].to_dataset(),
        "log_likelihood": data["log_likelihood"].to_dataset(),
    }
    loo = arviz.loo(for_arviz(xr.DataTree.from_dict(own)), pointwise=True, reff=1.0)
    assert table.set_index("fit").loc["heavy", "unreliable_points"] == (loo.pareto_k > loo.good_k).sum()
    assert f"Pareto k over {limit}." in table.attrs["warnings"][0]


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_arviz_reads_a_fit_and_a_released_folder_and_agrees_with_their_diagnostics(fitted):
    released = vx.load_result(Path(__file__).parents[1] / "released/folders/nuts")
    for data, estimates in ((fitted.data, fitted.estimates), (released.data, released.tables["estimates"])):
        summary = arviz.summary(for_arviz(data), round_to="none").loc[estimates["parameter"]]
        for name in ("r_hat", "ess_bulk"):
            np.testing.assert_allclose(summary[name].astype(float), estimates[name], rtol=1e-3)
        assert np.isfinite(arviz.loo(for_arviz(data), pointwise=True).pareto_k).all()


def test_comparing_runs_pairs_their_draws():
    rates = np.linspace(0.01, 0.03, 41)
    runs = {
        name: vx.project(Decay(scale=scale), {"rate": rates}, days=40) for name, scale in (("a", 1), ("b", 2))
    }
    row, gaps = vx.compare(runs).iloc[0], np.exp(-40 * rates) - np.exp(-80 * rates)
    assert (row["difference"], row["q05"]) == pytest.approx((gaps.mean(), np.quantile(gaps, 0.05)), rel=1e-5)
    with pytest.raises(vx.InputError, match="different posteriors"):
        vx.compare(runs | {"c": vx.project(Decay(), {"rate": rates[::-1]}, days=40)})


def test_every_method_takes_arguments_of_fit_and_can_be_named_in_a_scenario():
    assert get_args(FitTable.model_fields["method"].annotation) == tuple(METHODS)
    for method in METHODS.values():
        assert {field.name for field in dataclasses.fields(method)} <= set(
            inspect.signature(vx.fit).parameters
        )
