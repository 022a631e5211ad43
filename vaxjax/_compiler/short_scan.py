"""A `lax.scan` that stops when its work is done, and still has forward and reverse derivatives."""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import equinox.internal as eqxi
import jax
import jax.numpy as jnp

from .tracers import with_open_closure

RECORDS = "records_of_short_scan"
Step = Callable[[Any, Any], tuple[Any, Any]]


def short_scan(
    step: Step,
    first: Any,
    inputs: Any,
    is_busy: Callable[[Any, Any], Any],
    rest: Callable[[Any], Any] = lambda last: None,
    block: int = 1,
) -> tuple[Any, Any]:
    """As `lax.scan`, until `is_busy` of the same arguments as `step` is false, after which it must stay so.

    Each spare turn records `rest` of the last value, with 0 for any part that is `None`. Only `step` may
    close over traced values.

    A `while_loop` has no reverse derivative, so derivatives pass over the spare turns, `block` at a time.
    That must divide the number of inputs. A whole block takes its steps if its first is due, as does a whole
    batch, so a spare step must be harmless.
    """
    length, example = len(jax.tree.leaves(inputs)[0]), jax.tree.map(lambda rows: rows[0], inputs)
    opened, constants, (_, record) = with_open_closure(step, first, example)

    def blank(*rows: int) -> Any:
        return jax.tree.map(lambda it: jnp.zeros((*rows, *it.shape), it.dtype), record)

    def put(kept: Any, found: Any, index: Any) -> Any:
        def placed(row: Any, rows: Any) -> Any:
            return rows if row is None else jax.lax.dynamic_update_index_in_dim(rows, row, index, 0)

        return jax.tree.map(placed, found, kept, is_leaf=lambda it: it is None)

    @eqx.filter_custom_jvp
    def looped(constants: list, first: Any, inputs: Any) -> tuple[Any, Any]:
        def row(index: Any) -> Any:
            return jax.tree.map(lambda rows: jax.lax.dynamic_index_in_dim(rows, index, 0, False), inputs)

        def goes_on(state: tuple) -> Any:
            return eqxi.unvmap_any(is_busy(state[1], row(state[0]))) & (state[0] < length)

        def turn(state: tuple) -> tuple:
            index, now, kept = state
            now, found = opened(constants, now, row(index))
            return index + 1, now, put(kept, found, index)

        done, last, kept = jax.lax.while_loop(goes_on, turn, (jnp.uint32(0), first, blank(length)))
        end = jnp.uint32(length)
        return last, jax.lax.fori_loop(done, end, lambda index, kept: put(kept, rest(last), index), kept)

    def skipping(constants: list, first: Any, inputs: Any) -> tuple[Any, Any]:
        def busy(now: Any, rows: Any) -> tuple[Any, Any]:
            return jax.lax.scan(functools.partial(opened, constants), now, rows)

        def spare(now: Any, _: Any) -> tuple[Any, Any]:
            return now, functools.reduce(
                lambda kept, at: put(kept, rest(now), at), range(block), blank(block)
            )

        def turn(now: Any, rows: Any) -> tuple[Any, Any]:
            is_due = eqxi.unvmap_any(is_busy(now, jax.tree.map(lambda it: it[0], rows)))
            return jax.lax.cond(is_due, busy, spare, now, rows)

        blocks = jax.tree.map(lambda it: it.reshape(length // block, block, *it.shape[1:]), inputs)
        # Repeating a single step on the way back is faster than storing its stages.
        taken = turn if block > 1 else jax.checkpoint(turn, prevent_cse=False)
        last, kept = jax.lax.scan(taken, first, blocks)
        return last, jax.tree.map(lambda it: it.reshape(length, *it.shape[2:]), kept)

    looped.def_jvp(lambda primals, tangents: eqx.filter_jvp(skipping, primals, tangents))
    last, kept = looped(constants, first, inputs)
    return last, records_of_short_scan(kept)


@jax.jit
def records_of_short_scan(records: Any) -> Any:
    """JAX drops no result of a `while_loop`, but does of this, which shows how many records are read."""
    return jax.tree.map(jnp.copy, records)
