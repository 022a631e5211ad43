"""Pulses and triggers. Each acts in a step of no length, so that no curve joins its two sides."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._errors import InputError
from .._model.axes import summed_to
from .._model.events import Trigger, events_of
from .._model.model import AbstractModel
from .._model.numbers import joined
from .._model.structure import Structure, starts_of, visible
from .._types import State, Time
from .movements import Amount, Ledger, as_states, at_source, by_stage
from .plan import Plan
from .reproduction import reproduction_at

# Labels that would cross at the very same instant are set this far apart, so that each has its own gradient.
_TIE_BREAK = 1e-11


def pulse_days(
    model: AbstractModel, start: int, is_restart: bool
) -> tuple[Float[Array, " day"], Int[np.ndarray, " day"]]:
    """Every day of every pulse, and which pulse it is. A day that is already past becomes infinite."""
    each = [
        joined(jnp.asarray(day, float) for day in _listed(it.days)) for it in events_of(model.at(start))[0]
    ]
    days = joined(each)
    is_past = days <= start if is_restart else days < start
    return jnp.where(is_past, jnp.inf, days), np.repeat(np.arange(len(each)), [len(it) for it in each])


def _listed(days: Any) -> Sequence[Any]:
    return days if isinstance(days, list | tuple | range) else [days]


def pulse_instants(days: Float[Array, " day"], plan: Plan) -> Float[Array, " day"]:
    """Each a few nudges early, in order, so that it has acted by its day and has its own gradient."""
    return days - 4 * plan.nudge * np.arange(len(days), 0, -1)


def pulsed(
    model: AbstractModel,
    parts: Structure,
    t: Time,
    y: State,
    is_due: Bool[Array, " pulse"],
    taken: Callable[[int, Amount, Amount], Amount] = lambda index, people, share: share * people,
) -> dict[str, Amount]:
    """`y` after the pulses that are due. `taken` says how many of some people a share is."""
    y = dict(y)
    for index, (edge, pulse) in enumerate(zip(parts.pulses, events_of(model.at(t))[0], strict=True)):
        ledger, people = Ledger(parts), at_source(parts, edge, by_stage(parts, y))
        ledger.move(edge, taken(index, people, jnp.asarray(pulse.share) * is_due[index]))
        y |= {name: y[name] + change for name, change in as_states(parts, ledger.change).items()}
    return y


def overshoots(model: AbstractModel, parts: Structure, t: Time, y: State) -> dict[str, Amount]:
    """How far each trigger's signal is past the level at which it next switches."""
    now, found = model.at(t), {}
    for trigger in events_of(now)[1]:
        shape = parts.triggers[trigger.name]
        signal = _signal(model, parts, trigger, t, y)
        signal = signal.reshape(shape) if signal.size == np.prod(shape) else signal
        apart = 1 + _TIE_BREAK * np.arange(np.prod(shape, dtype=int)).reshape(shape)
        # An infinite level would spoil the gradient.
        on, off = (jnp.clip(level, -1e30, 1e30) * apart for level in (trigger.on, trigger.off))
        found[trigger.name] = jnp.where(y[trigger.name] > 0.5, off - signal, signal - on)
    return found


def switched(y: State, past: Mapping[str, Amount]) -> dict[str, Amount]:
    """`y` with every trigger switched whose overshoot is above 0."""
    y = dict(y)
    for name, overshoot in past.items():
        y[starts_of(name)] = y[starts_of(name)] + (overshoot > 0) * (1 - y[name])
        y[name] = jnp.where(overshoot > 0, 1 - y[name], y[name])
    return y


def faults(model: AbstractModel, parts: Structure, t: Time) -> dict[str, Array]:
    """Whether each event's numbers are impossible, by what to say if they are."""
    if not (parts.pulses or parts.triggers):
        return {}
    (pulses, triggers), found = events_of(model.at(t)), {}
    for edge, pulse in zip(parts.pulses, pulses, strict=True):
        share = jnp.broadcast_to(jnp.asarray(pulse.share, float), edge.shape)
        whole = summed_to(share, parts.compartments[pulse.source])
        is_share = (share.min() >= 0) & (whole.max() <= 1 + 1e-12)
        text = f"the share of {edge} must be from 0 to 1, and its days must be numbers"
        found[text] = (
            found.get(text, False)
            | ~is_share
            | jnp.isnan(joined(map(jnp.asarray, _listed(pulse.days)))).any()
        )
    for it in triggers:
        text = f"the trigger `{it.name}` has its `off` above its `on`. It must fall to a lower level to end"
        found[text] = ~jnp.all(jnp.asarray(it.off) <= jnp.asarray(it.on))
    return found


class _Present(dict):
    def at(self, t: Time) -> State:
        raise InputError("A trigger's signal cannot read `y.at`. For a delay, keep a memory in `auxiliary`.")


def _signal(model: AbstractModel, parts: Structure, trigger: Trigger, t: Time, y: State) -> Amount:
    name, present = trigger.signal, _Present(visible(y))
    if callable(name):
        return jnp.asarray(name(t, present), float)
    if name in parts.series:
        return jnp.asarray(parts.series[name](model.at(t), t, present), float).sum()
    return y[name].sum() if name in y else reproduction_at(model, t, y)
