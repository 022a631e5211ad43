"""A solution by long steps, in the form that series and outcomes read."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from .._types import Time
from .long_steps import Curve, Gaps
from .packing import Packing
from .solution import Number, Quantity, Snapshot, Solution


class CurvedSolution(Solution):
    """It keeps no histories. Peaks and crossings are sought on the usual grid, and read from `curve`."""

    curve: Curve
    gaps: Gaps

    def state(self, t: Time) -> Snapshot:
        """Every state at time `t`, by label."""
        t = self._in_run(t)
        return self._snapshot(t, t)

    def _within(self, step: Int[Array, ""], share: Any) -> Snapshot:
        t = (1 - share) * self.times[step] + share * self.times[step + 1]
        return self._snapshot(t, self._clock(step, share))

    def _snapshot(self, t: Any, within: Any) -> Snapshot:
        packing, packed = Packing.of(self.final_states), self.curve.at(t, within)
        return Snapshot(self, lambda name: packing.entry(packed, name))

    def _step_end(self, quantity: Quantity, step: Any, end: int) -> tuple[Number, Number]:
        def states(share: Any) -> dict[str, Array]:
            snapshot = self._within(step, share)
            return {name: snapshot[name] for name in self.final_states}

        y, dy = jax.jvp(states, (jnp.array(float(end)),), (jnp.ones(()),))
        length = self.times[step + 1] - self.times[step]
        return self._with_slope(quantity, self._clock(step, float(end)), length, y, dy)
