"""The distance to the data at many positions, on the batch engine."""

import dataclasses
import hashlib
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from ..._batch.batch import STATUS, Batch, Results
from ..._batch.execute import Done, Where, execute
from ..._batch.rows import POINT, Axis, Group
from ..._model.model import AbstractModel
from ..._solver.outcomes import FACTUAL, Status
from ..._stochastic import CAPPED, Twin, paths, stream_of
from ..._uncertainty.posterior import with_draw
from ..observation.streams import Stream
from ..problem.coordinates import values_at
from ..problem.problem import Problem

DISTANCES = ("wmape", "mae", "rmse")
DISTANCE, LOG_PRIOR, EXPECTED, TOTALS = "distance", "log prior", "expected", "totals"
# Batches of any size then share one compiled program.
_WIDTH = 32


def _distance(name: str, stream: Stream, modelled: Float[Array, " row"]) -> Float[Array, ""]:
    weight, error = jnp.asarray(stream.fitted) / jnp.sum(stream.fitted), modelled - stream.value
    if name == "rmse":
        return jnp.sqrt(jnp.sum(weight * error**2))
    return jnp.sum(weight * jnp.abs(error)) / (
        jnp.sum(weight * jnp.abs(stream.value)) if name == "wmape" else 1
    )


@dataclasses.dataclass(frozen=True)
class Trials:
    """The kernel and work. `problem` comes without its model, and `digest` stands for it in comparisons."""

    problem: Problem = dataclasses.field(compare=False, repr=False)
    digest: str
    distance: str
    twin: Twin | None
    float32: bool = False

    def steps(self, model: AbstractModel) -> int:
        plan = self.problem.plan
        return round((plan.end - plan.start) / (self.twin or plan).step)

    def at(self, model: AbstractModel, point: dict[str, Any], key: PRNGKeyArray) -> dict[str, Array]:
        problem = dataclasses.replace(self.problem, model=model)
        values, log_volume = values_at(problem, point["position"])
        found = {LOG_PRIOR: log_volume + sum(problem.priors[name].log_prob(values[name]) for name in values)}
        if self.twin is None:
            expected, solved = problem.expected(values)
        else:
            drawn, plan = with_draw(model, problem.draw(values)), self.twin.plan(model, problem.plan.end)
            path = paths({FACTUAL: drawn}, plan, self.twin, stream_of(key))[FACTUAL]
            expected, solved = problem.expected(values, path)
            found |= {EXPECTED: jnp.concatenate(expected), CAPPED: path.capped}
            found[TOTALS] = jnp.array([path.final(name) for name in path.parts.cumulative], float)
        gaps = [_distance(self.distance, *pair) for pair in zip(problem.streams, expected, strict=True)]
        found[DISTANCE] = jnp.where(solved & jnp.isfinite(found[LOG_PRIOR]), jnp.stack(gaps).mean(), jnp.inf)
        return found | {STATUS: jnp.where(solved, Status.OK.value, Status.FAILED.value)}

    def identity(self, batch: Batch) -> str:
        return batch.identity(self)

    def __call__(self, batch: Batch) -> Results:
        return dataclasses.replace(batch, width=max(batch.width, _WIDTH)).run(self)


def trials_of(problem: Problem, distance: str, twin: Twin | None) -> Trials:
    bare = dataclasses.replace(problem, model=None)
    leaves, tree = jax.tree.flatten(bare)
    digest = hashlib.sha256(str(tree).encode())
    for leaf in map(np.asarray, leaves):
        digest.update(str(leaf.shape).encode() + leaf.tobytes())
    return Trials(bare, digest.hexdigest(), distance, twin)


def try_positions(
    model: AbstractModel, work: Trials, positions: Float[np.ndarray, "trial dim"], seed: int, where: Where
) -> Done:
    return execute(
        [Group.along(model, Axis(POINT, len(positions), {"position": positions}))], work, seed, **where
    )
