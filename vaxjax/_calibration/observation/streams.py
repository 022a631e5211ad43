"""An observed series, and how the model is compared with it."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from ..._model.axes import AGE
from ..._solver.solution import Solution
from .likelihoods import LIKELIHOODS
from .reporting import DELAY, DELAY_SD, FRACTION, Calendar, delays

SCALES = ("identity", "sqrt", "log")

Rows = Float[ArrayLike, " row"]


class Places(eqx.Module):
    """Where rows by label lie among the model's values, which are read once at each of `times`.

    `labels` has each row's position along each of `axes`. `at` has the position among `times` of each row's
    end and then, for a count, of its start.
    """

    axes: tuple[str, ...] = eqx.field(static=True)
    labels: tuple[Int[ArrayLike, " row"], ...]
    times: Float[ArrayLike, " time"]
    at: Int[ArrayLike, "edge row"]


class Stream(eqx.Module):
    """One series of data.

    A row is a count from `start` to `end`, or a level at `start`. It covers the `shares` of each age group.
    Rows that are not `fitted` are held out. `offset` keeps zeros finite on the log and square-root scales.
    """

    name: str = eqx.field(static=True)
    likelihood: str = eqx.field(static=True)
    scale: str = eqx.field(static=True)
    is_level: bool = eqx.field(static=True)
    ages: tuple[str, ...] = eqx.field(static=True)
    start: Rows
    end: Rows
    value: Rows
    shares: Float[ArrayLike, "row age"] | None
    fitted: Bool[ArrayLike, " row"]
    offset: Float[ArrayLike, ""]
    places: Places | None = None
    calendar: Calendar = eqx.field(default_factory=Calendar)

    def site(self, part: str) -> str:
        """The name of a parameter of the observation, such as `deaths_noise`."""
        return f"{self.name}_{part}"

    def expected(self, solution: Solution, values: dict[str, Any]) -> Float[Array, " row"]:
        days, weights = delays(values.get(self.site(DELAY), 0.0), values.get(self.site(DELAY_SD)))
        if len(weights) == 1:
            happened = self._happened(solution, days[0])
        else:
            happened = weights @ jax.vmap(lambda delay: self._happened(solution, delay))(days)
        return values.get(self.site(FRACTION), 1.0) * self.calendar.factor(self.name, values) * happened

    def _happened(self, solution: Solution, delay: Array) -> Float[Array, " row"]:
        if (places := self.places) is None:
            times = jnp.asarray(self.end) if self.is_level else jnp.concatenate([self.end, self.start])
            found = (solution.at if self.shares is None else solution.by_age)(self.name, times - delay)
        else:
            axes = places.axes if self.shares is None else (*places.axes, AGE)
            found = solution.by(self.name, places.times - delay, *axes)[places.at, *places.labels]
            found = found.reshape(-1, *found.shape[2:])
        found = found if self.is_level else found[: len(found) // 2] - found[len(found) // 2 :]
        return found if self.shares is None else jnp.sum(found * self.shares, axis=1)

    def noise(self, expected: Float[Array, " row"], values: dict[str, Any]) -> dist.Distribution:
        """The distribution of the data, on the stream's scale."""
        size = values.get(self.site("noise"), 1.0)
        return LIKELIHOODS[self.likelihood].distribution(self._mean(expected), size)

    def replicate(
        self, expected: Float[np.ndarray, "draw row"], values: dict[str, Any], random: np.random.Generator
    ) -> Float[np.ndarray, "draw row"]:
        """Data drawn from `noise`, in their own units."""
        size = np.reshape(values.get(self.site("noise"), 1.0), (-1, 1))
        drawn = LIKELIHOODS[self.likelihood].draw(np.asarray(self._mean(expected)), size, random)
        if self.scale == "identity":
            return drawn
        return np.maximum(
            (np.exp(drawn) if self.scale == "log" else np.maximum(drawn, 0) ** 2) - self.offset, 0
        )

    def variance(self, values: dict[str, Any]) -> list[float] | None:
        """The terms in 1, `x` and `x**2` of a report's variance, once it is scaled up for those missed."""
        terms = LIKELIHOODS[self.likelihood].variance
        if self.site("noise") not in values and LIKELIHOODS[self.likelihood].size_prior:
            return None
        size, seen = (
            float(np.median(values.get(self.site(it), 1.0))) for it in ("noise", "reporting_fraction")
        )
        found = terms(size)
        if self.scale != "identity":
            found = (
                (0.0, 4 * found[0], 0.0) if self.scale == "sqrt" else (0.0, 0.0, float(np.expm1(found[0])))
            )
        return [found[0] / seen**2, found[1] / seen, found[2]]

    def _mean(self, expected: Any) -> Any:
        # Solver error can take an empty week just below 0, where a count has no gradient.
        return expected.clip(min=0) + 1e-6 if LIKELIHOODS[self.likelihood].counts else self.scaled(expected)

    def scaled(self, value: ArrayLike) -> Array:
        if self.scale == "identity":
            return jnp.asarray(value)
        positive = jnp.maximum(value, 0) + self.offset
        return jnp.log(positive) if self.scale == "log" else jnp.sqrt(positive)

    def log_likelihood(self, expected: Float[Array, " row"], values: dict[str, Any]) -> Float[Array, " row"]:
        """Each row's log density in the data's own units, so that fits on any scale can be compared."""
        scaled = self.scaled(self.value)
        stretch = {"identity": 0.0, "log": -scaled, "sqrt": -jnp.log(2 * scaled)}[self.scale]
        return self.noise(expected, values).log_prob(scaled) + stretch
