"""A parameter that drifts in a fit: its settings, its knots, and its path."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Array, ArrayLike, Float

from ..._errors import InputError, unknown
from ..._model.by_label import own_axes
from ..._model.model import AbstractModel
from ..._model.parameter import Spec, specs
from ..._model.schedule import Schedule
from ..._uncertainty.walk import Motion, bounded, unbounded

_MAX_KNOTS = 200
_DEFAULTS = {"every_days": 21, "step": 0.2}
# Each of these is a number or a prior.
_LAW = ("step", "trend_days", "revert_days", "mean")


def drift_site(name: str, setting: str = "") -> str:
    """The name of a drift's shocks, which are in units of its `step`, or else of one of its settings."""
    return f"{name}_drift_{setting}" if setting else f"{name}_drift"


def law_sites(name: str) -> list[str]:
    return [drift_site(name, key) for key in _LAW]


class Drift(eqx.Module):
    """The knots of the parameter `name`, whose own value is that at the first. Its law is among the sites."""

    name: str = eqx.field(static=True)
    days: Float[ArrayLike, " knot"]

    def motion(self, spec: Spec, values: Mapping[str, Any], first: Any, xp: Any = jnp) -> Motion:
        """`values` holds the sites, fitted or fixed, and `first` is the parameter at the first knot."""
        law = {key: values[site] for key in _LAW if (site := drift_site(self.name, key)) in values}
        days, motion = xp.asarray(self.days), Motion(law["step"])
        halving = (days[0] - days[1]) * math.log(2)
        if "trend_days" in law:
            motion = motion._replace(trend=xp.exp(halving / law["trend_days"]))
        if "revert_days" in law:
            mean = unbounded(spec, law.get("mean", first), xp)
            motion = motion._replace(pull=-xp.expm1(halving / law["revert_days"]), mean=mean)
        return motion

    def path(self, spec: Spec, values: Mapping[str, Any], first: Any) -> Float[Array, " knot"]:
        motion, shocks = self.motion(spec, values, first), jnp.asarray(values[drift_site(self.name)])
        start = jnp.asarray(unbounded(spec, first, jnp), float)
        if any(drift_site(self.name, key) in values for key in ("trend_days", "revert_days")):

            def advance(state: tuple, shock: Array) -> tuple:
                state = motion.advance(state[0], state[1], shock)
                return state, state[0]

            # The trend did not begin with the data, so the first slope is as uncertain as any later one.
            shocks = shocks.at[0].divide(jnp.sqrt(1 - motion.trend**2))
            later = jax.lax.scan(advance, (start, jnp.zeros(())), shocks)[1]
        else:
            later = start + motion.step * jnp.cumsum(shocks)
        # A prior may reach below 0, where it is cut off.
        sizes = [values[site] for key in _LAW[:3] if (site := drift_site(self.name, key)) in values]
        later = jnp.where(jnp.min(jnp.array(sizes)) > 0, later, jnp.nan)
        return bounded(spec, jnp.concatenate([start[None], later]), jnp)

    def shocks(self) -> dist.Distribution:
        return dist.Normal(np.zeros(np.size(self.days) - 1), 1.0).to_event(1)


def drift_settings(name: str, given: Any) -> dict[str, Any]:
    """One drift's table, with its defaults filled in."""
    if not isinstance(given, Mapping):
        raise InputError(
            f'`drift.{name}` must be a table such as {{"every_days": 21, "step": 0.2}}, but is {given!r}.'
        )
    for key, value in given.items():
        if key not in ("every_days", *_LAW):
            raise unknown("setting", key, ("every_days", *_LAW), f"in the drift of `{name}`")
        if value is None or (key in _LAW and isinstance(value, str | dist.Distribution)):
            continue
        is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if not is_number or not (-math.inf if key == "mean" else 0) < float(value) < math.inf:
            need = "a number" + " above 0" * (key != "mean") + " or a prior" * (key in _LAW)
            raise InputError(f"`{key}` in the drift of `{name}` must be {need}, but is {value!r}.")
    settings = _DEFAULTS | {key: value for key, value in given.items() if value is not None}
    if "mean" in settings and "revert_days" not in settings:
        raise InputError(
            f"The drift of `{name}` has a `mean`, but nothing draws it there. Add `revert_days`, the time in "
            "which half of the gap closes."
        )
    return settings


def law_of(spec: Spec, settings: Mapping[str, Any]) -> dict[str, tuple[Spec, Any]]:
    """For each site of a drift's law, what it may be and the number or prior that it was given."""
    low, high = (bound if math.isfinite(bound) else None for bound in spec.bounds)
    return {
        drift_site(spec.name, key): (
            Spec(above=low, below=high) if key == "mean" else Spec(above=0),
            settings[key],
        )
        for key in _LAW
        if key in settings
    }


def make_drift(
    model: AbstractModel, name: str, every_days: float, start: int, end: int, has_prior: bool
) -> Drift:
    declared = specs(type(model))
    if name not in declared:
        raise unknown(
            "parameter", name, [key for key, spec in declared.items() if spec.schedulable], "in `drift`"
        )
    if not declared[name].schedulable or isinstance(getattr(model, name), Schedule):
        raise InputError(
            f"`{name}` cannot drift: it has one value for the whole run, or has a schedule already."
        )
    if not has_prior:
        _check_first_value(model, declared[name], start)
    # Counting back from the end of the data puts the last knot there.
    count = max(2, math.ceil((end - start) / every_days))
    if count > _MAX_KNOTS:
        raise InputError(
            f"The drift of `{name}` would have {count} knots, over {_MAX_KNOTS}. Raise `every_days`."
        )
    return Drift(name, end - every_days * np.arange(count - 1.0, -1, -1))


def _check_first_value(model: AbstractModel, spec: Spec, start: int) -> None:
    value = getattr(model.at(start), spec.name)
    if own_axes(spec, model):
        value = getattr(model, spec.name)
        if np.ndim(value) or value is None:
            raise InputError(
                f"`{spec.name}` has a value for each label, so it cannot drift. Give it one value, or let "
                "drift a parameter that all labels share."
            )
    with np.errstate(divide="ignore"):
        if value is None or np.ndim(value) or not np.isfinite(unbounded(spec, value, np)):
            raise InputError(
                f"`{spec.name}` cannot drift from {value}. Give it a prior, or one value inside its bounds."
            )
