"""L-BFGS within the unit box: optax gives the direction among the decisions that no bound holds."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float

from ..problem.decisions import Position

_MEMORY, _FEWEST_DECISIONS = 30, 64
_FIRST_MOVE = 0.1
_PATIENCE = 3


class Point(NamedTuple):
    """`slope()` is the gradient, which a rejected step never needs."""

    x: Position
    value: float
    slope: Callable[[], Position]
    detail: Any


# A move, and the change in the gradient over it.
History = list[tuple[Position, Position]]


def descend(
    evaluate: Callable[[Position], Point], here: Point, history: History, steps: int, tolerance: float
) -> tuple[Point, bool]:
    """The lowest point found, and whether progress had fallen below `tolerance`. It adds to `history`."""
    slope, stalled = here.slope(), 0
    for _ in range(steps):
        if not np.isfinite(slope).all():
            return here, False
        is_held = ((here.x <= 1e-9) & (slope > 0)) | ((here.x >= 1 - 1e-9) & (slope < 0))
        if not np.abs(slope[~is_held]).max(initial=0) > 1e-12:
            return here, True
        there = _along(evaluate, here, slope, _direction(here.x, slope, ~is_held, history))
        if there is None:
            if not history:
                return here, True
            history.clear()
            continue
        new_slope = there.slope()
        history[:] = [*history[1 - _MEMORY :], (there.x - here.x, new_slope - slope)]
        stalled = stalled + 1 if here.value - there.value <= tolerance * max(abs(there.value), 1e-3) else 0
        here, slope = there, new_slope
        if stalled == _PATIENCE:
            return here, True
    return here, False


def _direction(x: Position, slope: Position, is_free: np.ndarray, history: History) -> Position:
    downhill = -slope * is_free
    for attempt in range(3 if history else 0):
        moves, changes = (np.array(side) * is_free for side in zip(*history, strict=True))
        bends = (moves * changes).sum(axis=1)
        is_convex = bends > 1e-10 * np.sqrt((moves**2).sum(axis=1) * (changes**2).sum(axis=1))
        if not is_convex.any():
            break
        # With room to spare, the constant policy's few decisions share the program of the whole one.
        memory = np.zeros((2, _MEMORY, max(len(x), _FEWEST_DECISIONS)))
        memory[:, -is_convex.sum() :, : len(x)] = moves[is_convex], changes[is_convex]
        padded = np.append(slope * is_free, np.zeros(memory.shape[2] - len(x)))
        direction = -np.asarray(_preconditioned(padded, memory))[: len(x)]
        # A decision that would leave the box spoils the direction of the others, so it is held too.
        leaves = ((x <= 1e-9) & (direction < 0)) | ((x >= 1 - 1e-9) & (direction > 0))
        if not leaves.any():
            return direction / max(1.0, np.abs(direction).max())
        is_free = is_free & ~leaves
        if slope @ (kept := direction * ~leaves) < 0 and attempt == 2:
            return kept / max(1.0, np.abs(kept).max())
    return downhill * _FIRST_MOVE / np.abs(downhill).max()


@jax.jit
def _preconditioned(slope: Float[Array, " decision"], memory: Float[Array, "2 step decision"]) -> Any:
    """The free decisions change from step to step, so optax's state is built anew from the history."""
    moves, changes = memory
    bends = jnp.sum(moves * changes, axis=1)
    weights = jnp.where(bends > 0, 1 / bends, 0.0)
    # Optax works out the newest pair from the last point and gradient.
    state = optax.ScaleByLBFGSState(
        jnp.array(_MEMORY, jnp.int32), jnp.zeros_like(slope), slope - changes[-1], moves, changes, weights
    )
    return optax.scale_by_lbfgs(_MEMORY).update(slope, state, moves[-1])[0]


def _along(
    evaluate: Callable[[Position], Point], here: Point, slope: Position, direction: Position
) -> Point | None:
    """Backtrack along the path that the box bends, or stride out while it falls as fast as promised."""
    length = 1.0
    for _ in range(16):
        there = evaluate(np.clip(here.x + length * direction, 0, 1))
        promised, gained = slope @ (here.x - there.x), here.value - there.value
        if gained > max(1e-4 * promised, 0):
            break
        length *= np.clip(promised / (2 * (promised - gained)), 0.1, 0.5) if promised > 0 >= gained else 0.25
        if length * np.abs(direction).max() < 1e-10:
            return None
    else:
        return None
    while length >= 1 and gained > 0.8 * promised and length < 1000:
        length *= 4
        further = evaluate(np.clip(here.x + length * direction, 0, 1))
        if not further.value < there.value:
            break
        there, promised, gained = further, slope @ (here.x - further.x), here.value - further.value
    return there
