"""One stochastic run, in the form that series and outcomes read."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from .._model.model import AbstractModel
from .._solver.solution import Number, Quantity, Snapshot, Solution
from .._types import Time


class NeedsEquationsError(Exception):
    """An outcome searches over changed models, which has no meaning for one random run."""


class Path(Solution):
    """A `Solution` that exists only at its steps, so that nothing is read between whole numbers.

    **Attributes:**

    - `infections`: The people who moved along the flows marked as infection.
    - `status`: A `vx.Status`.
    - `capped`: Whether the chances of leaving a compartment ever added up to more than 1.
    """

    infections: Number
    status: Int[Array, ""]
    capped: Bool[Array, ""]

    def state(self, t: Time) -> Snapshot:
        """Every state at the step nearest to `t`."""
        step = jnp.clip(
            jnp.round((jnp.asarray(t, float) - self.start) / self.plan.step), 0, len(self.times) - 1
        )
        return Snapshot(self, lambda name: self.states[name][step.astype(int)])

    def peak(self, quantity: Quantity, days: ArrayLike | None = None) -> Number:
        return (self._at_steps(quantity) if days is None else self.at(quantity, days)).max()

    def peak_day(self, quantity: Quantity) -> Number:
        return self.times[self._at_steps(quantity).argmax()]

    def first_day_below(self, quantity: Quantity, level: ArrayLike) -> Number:
        is_reached = self._at_steps(quantity) <= level
        return jnp.where(is_reached.any(), self.times[is_reached.argmax()], jnp.nan)

    def rerun(self, model: AbstractModel) -> Solution:
        raise NeedsEquationsError

    def is_valid(self) -> Bool[Array, ""]:
        return self.status == 0

    def _at_steps(self, quantity: Quantity) -> Float[Array, " time"]:
        read = self._reader(quantity)
        return jax.vmap(lambda t, y: read(t, Snapshot(self, y.__getitem__)).sum())(self.times, self.states)
