import datetime
import tomllib

import jax
import numpy as np
import pandas as pd
import pytest
import scipy.stats

import vaxjax as vx
from tests.toys import Decay
from vaxjax._calibration.observation.heavy_tailed import HeavyTailed
from vaxjax._calibration.observation.likelihoods import LIKELIHOODS
from vaxjax._calibration.problem.setup import set_up
from vaxjax._results.kinds.fit import from_python

MODEL = Decay(population=3e5)
DAYS = 84
# The data start on a Wednesday.
DATES = pd.date_range("2021-03-03", periods=DAYS)
WEEKDAYS = np.array([0.24, 0.2, 0.17, 0.15, 0.13, 0.07, 0.04])
PRIORS = {"rate": "lognormal(-3.5, 0.5)"}


def reports(rate=0.04, mean=9.0, sd=4.0):
    """Each person's day of moving and wait, drawn one by one."""
    random, variance = np.random.default_rng(1), np.log1p((sd / mean) ** 2)
    waits = random.lognormal(np.log(mean) - variance / 2, np.sqrt(variance), 300_000)
    return np.histogram(random.exponential(1 / rate, 300_000) + waits, np.arange(DAYS + 1))[0]


def notes(counts, dates=DATES, **options):
    data = {"date": dates, "new_moved": counts}
    return " ".join(set_up(MODEL, data, observe="moved", priors=PRIORS, **options).notes)


def test_a_fit_recovers_the_delay_weekdays_and_completeness_despite_a_backlog(tmp_path):
    means = reports() * 7 * WEEKDAYS[DATES.day_of_week]
    means[-2:] *= [0.7, 0.3]
    counts = np.random.default_rng(2).poisson(means)
    counts[40], counts[41] = 0, 12 * counts[41]
    pd.DataFrame({"date": DATES, "moved": counts}).to_csv(tmp_path / "data.csv", index=False)
    fit = vx.fit(
        MODEL,
        tmp_path / "data.csv",
        observe="moved",
        priors=PRIORS,
        likelihood="negative_binomial_heavy",
        reporting_delay_days="lognormal(2, 0.5)",
        reporting_delay_sd_days="lognormal(1, 0.5)",
        weekday_effects=True,
        completeness=["beta(2, 2)", "beta(2, 2)"],
        method="map",
        starts=3,
    )
    found = fit.estimates.set_index("parameter")["median"]
    truth = {"rate": 0.04, "moved_reporting_delay_days": 9, "moved_reporting_delay_sd_days": 4}
    np.testing.assert_allclose(found[list(truth)], list(truth.values()), rtol=0.03)
    np.testing.assert_allclose(found[["moved_completeness_1", "moved_completeness_2"]], [0.3, 0.7], atol=0.06)
    np.testing.assert_allclose(fit["moved_weekday_share"][0, 0], WEEKDAYS, rtol=0.04)
    assert found["moved_weekday_share[Sunday]"] == pytest.approx(0.04, rel=0.04)
    assert not any("weekday pattern" in text or "collapses" in text for text in fit.warnings)
    again = tomllib.loads(from_python(fit).inputs["scenario.toml"].decode())["fit"]
    assert again["weekday_effects"]
    assert again["completeness"] == ["beta(2, 2)", "beta(2, 2)"]


def test_the_heavy_tailed_likelihood_is_a_mixture_that_its_draws_follow():
    counts, shapes = np.arange(4000), 1 / np.array([0.04, 0.36, 2.04])
    truth = scipy.stats.nbinom(shapes, shapes / (shapes + 50)).pmf(counts[:, None]) @ [0.88, 0.1, 0.02]
    found = jax.jit(lambda counts: HeavyTailed(50.0, 0.2).log_prob(counts))(counts)
    np.testing.assert_allclose(np.exp(found), truth, rtol=1e-6)
    kind = LIKELIHOODS["negative_binomial_heavy"]
    drawn = kind.draw(np.full(200_000, 50.0), 0.2, np.random.default_rng(0))
    for level in (5, 40, 60, 150):
        assert np.mean(drawn <= level) == pytest.approx(truth[: level + 1].sum(), abs=0.003)
    assert np.dot(kind.variance(0.2), [1, 50, 2500]) == pytest.approx(truth @ (counts - 50) ** 2)


@pytest.mark.parametrize("size", [20, 2000])
def test_only_a_real_pattern_is_warned_of(size):
    curve, random = size * np.exp(np.sin(np.arange(DAYS) / 20)), np.random.default_rng(3)

    def noisy(means):
        return random.poisson(means * random.gamma(100, 0.01, len(means)))

    assert not any("pattern" in (said := notes(noisy(curve))) or "collapses" in said for _ in range(15))
    by_weekday = curve * 7 * WEEKDAYS[DATES.day_of_week]
    assert "(Sunday) to" in (said := notes(noisy(by_weekday)))
    assert "collapses" not in said
    by_weekday[-3:] *= [0.4, 0.15, 0.02]
    assert "collapses" in notes(noisy(by_weekday))
    assert "collapses" not in notes(noisy(by_weekday), hold_out_weeks=1)
    weeks = noisy(7 * curve[::7] * np.r_[np.ones(11), 0.2])
    assert "in the newest week" in notes(weeks, DATES[::7])


def test_completeness_belongs_to_the_newest_rows_of_the_file():
    data = {"day": np.arange(0, 42, 7), "moved": [9, 8, 9, 7, 5, 2]}
    for days, expected in [(None, [1, 1, 1, 1, 0.8, 0.4]), (35, [1, 1, 1, 1, 0.8])]:
        problem = set_up(
            MODEL, data, observe="moved", priors=PRIORS, completeness=[0.4, 0.8], days=days
        ).problem
        np.testing.assert_allclose(problem.streams[0].calendar.factor("moved", problem.fixed), expected)


def test_an_optional_series_is_used_if_it_has_values():
    data = {"day": np.arange(0, 28, 7), "moved": [9, 8, 9, 7]}
    options = {"observe": ["moved", "A?"], "priors": PRIORS | {"A_noise": 0.1}, "likelihood": {"A": "normal"}}
    for more, count in [({}, 1), ({"A": [None] * 4}, 1), ({"A": [5, 4, None, 2]}, 2)]:
        assert len(set_up(MODEL, data | more, **options).problem.streams) == count
    with pytest.raises(vx.InputError, match="many"):
        set_up(MODEL, data | {"A": [5, 4, "many", 2]}, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weekday_effects": True}, "covers the same weekdays"),
        ({"weekday_effects": "yes"}, "must be true or false"),
        ({"completeness": [40, 80]}, "moved_completeness_1.*not per cent"),
        ({"completeness": [0.5] * 4}, "has only 4 periods"),
        ({"reporting_delay_sd_days": 3}, "around its mean, which is not set"),
        ({"observe": "moved?"}, "not optional"),
    ],
)
def test_mistakes_are_named(options, message):
    data = {"date": [datetime.date(2021, 3, day) for day in (1, 8, 15, 22)], "moved": [9, 8, 9, 7]}
    with pytest.raises(vx.InputError, match=message):
        set_up(MODEL, data, **{"observe": "moved", "priors": PRIORS} | options)
