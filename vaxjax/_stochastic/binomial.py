"""Exact binomial draws, much cheaper on a CPU than those of `jax.random`.

The uniform numbers are SplitMix64 (Steele, Lea and Flood 2014), read by position. A draw then depends on its
stream alone, and not on the runs beside it in a batch.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, UInt64

Stream = UInt64[Array, "..."]
Vector = Float[Array, " n"]

# Rejection is valid from this mean, and inversion is quick below it.
_LARGE_MEAN = 10.0
# Below that mean, a higher count is less likely than float64 can express.
_HIGHEST_COUNT = 80
_TERMS_A_PASS = 4


def branch(stream: Stream, index: ArrayLike) -> Stream:
    """The 64 bits at `index`, which also serve as a stream of their own."""
    bits = stream + (jnp.asarray(index).astype(jnp.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def uniform(stream: Stream, index: ArrayLike) -> Float[Array, "..."]:
    """Strictly between 0 and 1."""
    return ((branch(stream, index) >> np.uint64(12)).astype(jnp.int64).astype(float) + 0.5) * 2.0**-52


def binomial(stream: Stream, trials: Vector, chance: Vector) -> Vector:
    """The successes in each number of `trials`."""
    rarer = jnp.minimum(chance, 1 - chance)
    is_large = trials * rarer >= _LARGE_MEAN
    few = _by_inversion(stream, jnp.where(is_large, 0.0, trials), rarer)
    many = _by_rejection(
        stream, jnp.where(is_large, trials, 100.0), jnp.where(is_large, rarer, 0.5), is_large
    )
    count = jnp.where(is_large, many, few)
    return jnp.where(chance > 0.5, trials - count, count)


def _by_inversion(stream: Stream, n: Vector, p: Vector) -> Vector:
    odds, mass = p / (1 - p), jnp.exp(n * jnp.log1p(-p))

    def add_terms(state: Any) -> Any:
        k, count, mass, left = state
        for _ in range(_TERMS_A_PASS):
            count += left > 0
            mass *= odds * jnp.maximum(n - k, 0) * (1 / (k + 1))
            k, left = k + 1, left - mass
        return k, count, mass, left

    first = jnp.zeros(()), jnp.zeros_like(n), mass, uniform(stream, jnp.arange(len(n))) - mass
    last = jax.lax.while_loop(lambda it: (it[3].max() > 0) & (it[0] < _HIGHEST_COUNT), add_terms, first)
    return jnp.minimum(last[1], n)


def _by_rejection(stream: Stream, n: Vector, p: Vector, wanted: Bool[Array, " n"]) -> Vector:
    """BTRS: Hörmann (1993), "The generation of binomial random variates"."""
    spread, odds, mode = jnp.sqrt(n * p * (1 - p)), p / (1 - p), jnp.floor((n + 1) * p)
    b = 1.15 + 2.53 * spread
    a, alpha = -0.0873 + 0.0248 * b + 0.01 * p, (2.83 + 5.1 / b) * spread
    at_mode = _stirling_error(mode) + _stirling_error(n - mode)
    at_mode += (mode + 0.5) * jnp.log((mode + 1) / (odds * (n - mode + 1)))

    def attempt(state: Any) -> Any:
        number, count = state
        places = 2 * number * len(n) + jnp.arange(len(n))
        u, v = uniform(stream, places) - 0.5, uniform(stream, places + len(n))
        edge = 0.5 - jnp.abs(u)
        k = jnp.floor((2 * a / edge + b) * u + n * p + 0.5)
        log_ratio = at_mode - _stirling_error(k) - _stirling_error(n - k)
        log_ratio += (n + 1) * jnp.log1p((k - mode) / (n - k + 1))
        log_ratio += (k + 0.5) * jnp.log(odds * (n - k + 1) / (k + 1))
        is_accepted = (k >= 0) & (k <= n) & (v * alpha / (a / edge**2 + b) <= jnp.exp(log_ratio))
        return number + 1, jnp.where((count < 0) & is_accepted, k, count)

    return jax.lax.while_loop(lambda it: it[1].min() < 0, attempt, (1, jnp.where(wanted, -1.0, 0.0)))[1]


def _stirling_error(k: Vector) -> Vector:
    """log k! less Stirling's formula in k + 1. It is within 1e-8 from k = 3, and exact below that."""
    x = 1 / (k + 1)
    series = (1 / 12 - (1 / 360 - (1 / 1260 - x**2 / 1680) * x**2) * x**2) * x
    exact = jnp.where(k < 1, 0.08106146679532726, jnp.where(k < 2, 0.04134069595540929, 0.02767792568499834))
    return jnp.where(k < 3, exact, series)
