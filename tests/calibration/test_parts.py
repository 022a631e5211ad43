import jax
import numpy as np
import pandas as pd
import pytest
import scipy.stats
import scoringrules
from hypothesis import given, settings
from hypothesis import strategies as st

import vaxjax as vx
from vaxjax._calibration.forecast.scores import (
    _ALPHAS,
    criterion_weights,
    information_criteria,
    weighted_interval_score,
)
from vaxjax._calibration.nuts.score_matching import learnt
from vaxjax._calibration.nuts.transport import unbent
from vaxjax._calibration.observation.streams import Stream
from vaxjax._calibration.problem.setup import set_up
from vaxjax._calibration.search.modes import Mode
from vaxjax._uncertainty.priors import parse_prior, prior_text

MEAN = np.array([3.0, 40.0])
VALUES = np.array([0.0, 52.0])


@pytest.mark.parametrize(
    ("likelihood", "scale", "truth"),
    [
        ("poisson", "identity", scipy.stats.poisson(MEAN)),
        ("negative_binomial", "identity", scipy.stats.nbinom(4, 4 / (4 + MEAN))),
        ("negative_binomial_proportional", "identity", scipy.stats.nbinom(4 * MEAN, 0.8)),
        ("student_t", "identity", scipy.stats.t(4, MEAN, 0.5)),
        ("normal", "log", scipy.stats.lognorm(0.5, -1, MEAN + 1)),
    ],
)
def test_likelihoods_and_their_draws_match_scipy(likelihood, scale, truth):
    stream = Stream("y", likelihood, scale, False, (), VALUES, VALUES, VALUES, None, VALUES >= 0, 1.0)
    density = truth.logpmf if hasattr(truth, "logpmf") else truth.logpdf
    np.testing.assert_allclose(stream.log_likelihood(MEAN, {"y_noise": 0.5}), density(VALUES), rtol=1e-5)
    drawn = stream.replicate(np.tile(MEAN, (20_000, 1)), {"y_noise": 0.5}, np.random.default_rng(0))
    levels = truth.ppf([[0.1], [0.5], [0.9]])
    np.testing.assert_allclose(
        (drawn[:, None] <= levels).mean(axis=0)[:, 1], truth.cdf(levels)[:, 1], atol=0.012
    )


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.floats(-50, 50))
def test_the_weighted_interval_score_matches_scoringrules(observed):
    samples = np.random.default_rng(0).normal(0, 10, (999, 1))
    levels = np.unique([0.5, *(_ALPHAS / 2), *(1 - _ALPHAS / 2)])
    # It equals twice the mean pinball loss over the same quantiles.
    pinball = [scoringrules.quantile_score(observed, np.quantile(samples, level), level) for level in levels]
    assert weighted_interval_score(np.array([observed]), samples)[0] == pytest.approx(2 * np.mean(pinball))


def test_aic_and_bic_weights_match_the_published_ones(shared):
    folder = shared / "reference" / "two_strain"
    curves = pd.read_csv(folder / "posterior_weekly_deaths.csv").query("region == 'london' and week >= 1")
    scores = [
        information_criteria(rows["observed"], rows["published_q50"], 5 if behaviour == "none" else 8)
        for behaviour, rows in curves.groupby("behaviour", sort=False)
    ]
    assert [criterion_weights(each)[0] for each in np.transpose(scores)] == pytest.approx(
        [0.84, 0.98], abs=0.005
    )


def test_the_transport_straightens_a_curved_funnel():
    def energy(x):
        return x[0] ** 2 / 2 + (x[1] - 2 * x[0] ** 2) ** 2 / (2 * jax.numpy.exp(0.6 * x[0])) + 0.3 * x[0]

    normal = np.random.default_rng(0).normal(size=(300, 2))
    draws = np.column_stack([normal[:, 0], 2 * normal[:, 0] ** 2 + np.exp(0.3 * normal[:, 0]) * normal[:, 1]])
    start = unbent(Mode(np.zeros(2), 0.0, np.eye(2)), np.array([1.0, 10.0]))
    transport = learnt(start, draws[:200], np.asarray(jax.vmap(jax.grad(energy))(draws[:200])))
    straightened = np.array([transport.normal(point) for point in draws[200:]])
    assert np.sqrt(np.mean((straightened - normal[200:]) ** 2)) < 0.1
    position, log_volume = transport.position(straightened[0])
    np.testing.assert_allclose(position, draws[200])
    stretch = jax.jacfwd(lambda point: transport.position(point)[0])(straightened[0])
    assert log_volume == pytest.approx(np.linalg.slogdet(stretch)[1])


@pytest.mark.parametrize(
    "text",
    [
        "uniform(1.0, 3.0)",
        "loguniform(1e-05, 0.02)",
        "lognormal(-0.3, 0.3)",
        "beta(2.0, 5.0)",
        "gamma(2.0, 0.5)",
    ],
)
def test_priors_go_to_text_and_back(text):
    assert prior_text(parse_prior(text)) == text


def test_data_by_age_with_gaps_are_compared_with_the_right_ages_and_weeks():
    model = vx.models.TwoStrain(region="example")
    dates = ["2020-11-02", "2020-11-09", "2020-11-23", "2020-11-30"]
    data = pd.DataFrame(
        {"date": dates * 2, "age": ["0-69"] * 4 + ["70+"] * 4, "deaths": [3, 9, 2, 8, 5, 1, 7, 4]}
    )
    problem = set_up(model, data, priors={"r0": "uniform(1, 3)"}).problem
    (expected,), _ = jax.jit(lambda problem: problem.expected({"r0": 1.6}))(problem)
    by_age = np.asarray(vx.simulate(model, outcomes=["deaths"]).by_age("weekly_deaths"))[
        63 + np.array([35, 42, 56, 63])
    ]
    np.testing.assert_allclose(
        expected, np.column_stack([by_age[:, :14].sum(axis=1), by_age[:, 14:].sum(axis=1)]).ravel(), rtol=1e-4
    )


def test_a_parameter_that_was_set_is_left_out_of_the_default_priors():
    model = vx.models.TwoStrain(region="example", death_delay_days=20)
    setup = set_up(model, {"day": [0, 7, 14], "deaths": [3, 9, 2]})
    assert "r0" in setup.priors
    assert "death_delay_days" not in setup.priors
    assert any("`death_delay_days` was set" in note for note in setup.notes)
