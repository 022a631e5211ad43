import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from vaxjax._stochastic.binomial import binomial

COUNT = 200_000
compiled = jax.jit(binomial)


def draws(trials, chance):
    return np.asarray(compiled(jnp.uint64(7), np.full(COUNT, float(trials)), np.full(COUNT, float(chance))))


@pytest.mark.parametrize(
    ("trials", "chance"),
    [(1, 0.3), (19, 0.5), (20, 0.5), (40, 0.9), (1000, 0.0099), (1000, 0.0101), (300, 0.8), (5e7, 0.2)],
)
def test_draws_follow_the_binomial_distribution(trials, chance):
    check(draws(trials, chance), stats.binom(int(trials), chance))


@pytest.mark.parametrize("mean", [0.2, 12.0, 1e6])
def test_many_outsiders_give_the_poisson_distribution(mean):
    check(draws(2.0**52, mean / 2.0**52), stats.poisson(mean))


def check(found, exact):
    edges = np.unique(exact.ppf([1e-4, 1e-3, *np.linspace(0.02, 0.98, 49), 0.999, 0.9999]))
    edges = edges[exact.cdf(edges) < 1]
    expected = COUNT * np.diff([0, *exact.cdf(edges), 1])
    observed = np.bincount(np.searchsorted(edges, found), minlength=len(expected))
    assert stats.chisquare(observed, expected).pvalue > 1e-3


def test_certain_draws():
    assert [set(draws(*case)) for case in [(0, 0.5), (50, 0), (50, 1)]] == [{0}, {0}, {50}]
