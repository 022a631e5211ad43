"""From what the user asked for to a `Problem`, with every mistake named."""

import dataclasses
import datetime
import functools
import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
import numpyro.distributions as dist

from ..._errors import InputError, unknown
from ..._model.by_label import flattened, own_axes, split_entry
from ..._model.model import AbstractModel, model_name
from ..._model.parameter import Spec, checked, specs
from ..._model.rule import rules_of
from ..._model.schedule import Schedule
from ..._solver.plan import first_plan
from ..._uncertainty.posterior import unbounded
from ..._uncertainty.priors import parse_prior
from ..observation.likelihoods import LIKELIHOODS
from ..observation.observed import by_series, make_streams, read_observed
from .by_label import sites_by_label
from .problem import Drift, Problem, drift_site

_MAX_KNOTS = 200
_REPORTING = {
    "noise": Spec(above=0),
    "reporting_fraction": Spec(above=0),
    "reporting_delay_days": Spec(low=0),
}


@dataclasses.dataclass(frozen=True, eq=False)
class Setup:
    """A problem, with the `priors` and `drift` that it resolved to and what its user should know."""

    problem: Problem
    priors: dict[str, Any]
    drift: dict[str, dict[str, float]]
    origin: datetime.date | None
    notes: tuple[str, ...]
    noisy: bool


def set_up(
    model: AbstractModel,
    data: Any = None,
    *,
    observe: str | Sequence[str] = "deaths",
    priors: Mapping[str, Any] | None = None,
    shared: str | Sequence[str] = (),
    drift: Mapping[str, Mapping[str, float]] | None = None,
    likelihood: Any = "negative_binomial",
    scale: Any = "identity",
    reporting_fraction: Any = None,
    reporting_delay_days: Any = None,
    hold_out_weeks: int = 0,
    days: int | None = None,
    tolerance: float = 1e-4,
    read: Any = None,
    noisy: bool = True,
) -> Setup:
    """`noisy` is false for a method that has no likelihood. The rest is as in `vx.fit`."""
    first_plan(model, days, tolerance)
    for name, rule in rules_of(model).items():
        if rule.noise is not None or rule.tiers is not None:
            raise InputError(
                f"`{name}` follows a rule with `tiers` or `noise`, which would make the likelihood jump. "
                "Give it the schedule of what was done."
            )
    names = tuple(dict.fromkeys([observe] if isinstance(observe, str) else observe))
    observed = read_observed(model, data, names, read, days)
    families = by_series("likelihood", likelihood if noisy else "normal", names, "negative_binomial")
    streams = make_streams(
        model, observed, families, by_series("scale", scale, names, "identity"), hold_out_weeks
    )
    plan = first_plan(model, max(1, math.ceil(observed.table["end"].to_numpy().max())), tolerance)
    notes = [*model.notes(plan.end), *observed.notes]
    if priors is None:
        priors = _default_priors(model, notes)
        usual = {name: walk for name, walk in model.default_drift().items() if not _is_scheduled(model, name)}
        drift = usual if drift is None else drift
    given = dict(_mapping("priors", priors, '{"r0": "uniform(1, 3)"}'))
    reporting = {"reporting_fraction": reporting_fraction, "reporting_delay_days": reporting_delay_days}
    known = {name: spec for name, spec in specs(type(model)).items() if spec.kind == "number"}
    for stream in streams:
        for part, setting in reporting.items():
            if (value := by_series(part, setting, names)[stream.name]) is not None:
                given.setdefault(stream.site(part), value)
        if noisy and (size_prior := LIKELIHOODS[stream.likelihood].size_prior):
            spread = float(np.std(np.asarray(stream.scaled(stream.value))[np.asarray(stream.fitted)]))
            given.setdefault(stream.site("noise"), size_prior(spread or 1.0))
        known |= {
            stream.site(part): dataclasses.replace(spec, name=stream.site(part))
            for part, spec in _REPORTING.items()
        }
    sampled, fixed, entries, by_label = {}, {}, [], _by_label(model, given, known, shared)
    for name in dict.fromkeys(split_entry(key)[0] for key in given):
        parse = functools.partial(_checked_prior, known[name], notes)
        if name in by_label:
            sites = sites_by_label(known[name], by_label[name], model, parse)
            sampled, entries = sampled | sites.priors, entries + sites.entries
            fixed |= {} if sites.held is None else {name: sites.held}
        elif isinstance(given[name], numbers.Real):
            fixed[name] = checked(known[name], given[name], model)
        else:
            sampled[name] = parse(given[name], name).to_event()
            if known[name].by and sampled[name].shape():
                raise InputError(f"`{name}` is in `shared`, so its prior must be of one number.")
    walks = {
        name: _walk(name, walk)
        for name, walk in _mapping("drift", drift or {}, '{"r0": {"every_days": 21}}').items()
    }
    for name in walks.keys() & by_label.keys():
        raise InputError(
            f"`{name}` is fitted by label, so it cannot drift. Give it one prior and list it in `shared`, "
            "or let drift a parameter that all labels share."
        )
    drifts = {
        name: _drift(model, name, walk, plan.start, plan.end, name in given) for name, walk in walks.items()
    }
    for name, each in drifts.items():
        sampled[drift_site(name)] = dist.Normal(np.zeros(np.size(each.days) - 1), 1.0).to_event(1)
    if not drifts and all(name.endswith("_noise") for name in sampled):
        raise InputError(
            f"There is nothing to fit in `{model_name(type(model))}`. Give a parameter a prior in `priors`, "
            'such as "uniform(1, 3)".'
        )
    arrays = {
        name: jax.tree.map(lambda leaf: np.asarray(leaf, float), prior) for name, prior in sampled.items()
    }
    problem = Problem(model, arrays, fixed, drifts, streams, tuple(sampled), plan, tuple(entries))
    return Setup(problem, given, walks, observed.origin, tuple(dict.fromkeys(notes)), noisy)


def _mapping(name: str, value: Any, example: str) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"`{name}` must be a table such as {example}, but is {value!r}.")
    return value


def _is_scheduled(model: AbstractModel, name: str) -> bool:
    return isinstance(getattr(model, name, None), Schedule)


def _default_priors(model: AbstractModel, notes: list[str]) -> dict[str, Any]:
    """The model's own priors, except for parameters that the user has set."""
    priors, declared = {}, specs(type(model))
    for name, prior in model.default_priors().items():
        spec = declared.get(split_entry(name)[0])
        value = None if spec is None else getattr(model, spec.name)
        if spec is None or value is None or _is_default(spec, value, model):
            priors[name] = prior
        elif not isinstance(prior, numbers.Real):
            notes.append(f"`{name}` was set, so it is not fitted. Name it in the priors to fit it.")
    return priors


def _is_default(spec: Spec, value: Any, model: AbstractModel) -> bool:
    default = checked(spec, spec.default, model) if isinstance(spec.default, Mapping) else spec.default
    return not isinstance(value, Schedule) and np.array_equal(value, default)


def _by_label(
    model: AbstractModel, given: Mapping[str, Any], known: Mapping[str, Spec], shared: Any
) -> dict[str, list[Any]]:
    """For each parameter that is fitted by label, its priors with their labels."""
    shared, found = [shared] if isinstance(shared, str) else list(shared or ()), {}
    for key, prior in given.items():
        name, labels = split_entry(key)
        if name not in known:
            raise unknown("numeric parameter", name, known, "in `priors`")
        if _is_scheduled(model, name):
            raise InputError(f"`{name}` has both a schedule and a prior. Remove one, or let it drift.")
        found.setdefault(name, []).extend(flattened(prior, labels))
    labelled = [name for name, priors in found.items() if any(labels for labels, _ in priors)]
    for name in labelled:
        if not own_axes(known[name], model):
            raise InputError(f"`{name}` has no labels, so it takes one prior. Declare it with `by`.")
    for name in shared:
        if name not in found:
            raise unknown("parameter with a prior", name, found, "in `shared`")
        if name in labelled:
            raise InputError(f"`{name}` is in `shared`, but has priors by label. Give it one prior.")
    return {
        name: priors
        for name, priors in found.items()
        if name in labelled
        or (known[name].by and name not in shared and not isinstance(given[name], numbers.Real))
    }


def _checked_prior(spec: Spec, notes: list[str], given: Any, name: str) -> dist.Distribution:
    prior = parse_prior(given, name)
    if prior.shape() and not (spec.by or spec.by_age or spec.any_shape):
        raise InputError(
            f"The prior of `{spec.name}` has shape {prior.shape()}, but the parameter is one number."
        )
    outside = 1 - np.mean(spec.allows(np.asarray(prior.sample(jax.random.key(0), (2000,)))))
    if outside > 0.5:
        raise InputError(
            f"`{name}` must be {spec.range_text}, but {outside:.0%} of its prior is not. Narrow it."
        )
    if outside > 0.01:
        notes.append(f"`{spec.name}` must be {spec.range_text}, so {outside:.0%} of its prior is cut off.")
    return prior


def _walk(name: str, walk: Any) -> dict[str, float]:
    settings = {"every_days": 21, "step": 0.2}
    for key, value in _mapping(f"drift.{name}", walk, '{"every_days": 21, "step": 0.2}').items():
        if key not in settings:
            raise unknown("setting", key, settings, f"in the drift of `{name}`")
        if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) < math.inf:
            raise InputError(f"`{key}` in the drift of `{name}` must be a number above 0, but is {value!r}.")
    return settings | dict(walk)


def _drift(
    model: AbstractModel, name: str, walk: dict[str, float], start: int, end: int, has_prior: bool
) -> Drift:
    declared = specs(type(model))
    if name not in declared:
        raise unknown(
            "parameter", name, [key for key, spec in declared.items() if spec.schedulable], "in `drift`"
        )
    if not declared[name].schedulable or _is_scheduled(model, name):
        raise InputError(
            f"`{name}` cannot drift: it has one value for the whole run, or has a schedule already."
        )
    value = getattr(model.at(start), name)
    if own_axes(declared[name], model) and not has_prior:
        if np.ndim(getattr(model, name)) or getattr(model, name) is None:
            raise InputError(
                f"`{name}` has a value for each label, so it cannot drift. Give it one value, or let drift "
                "a parameter that all labels share."
            )
        value = getattr(model, name)
    with np.errstate(divide="ignore"):
        if not has_prior and (
            value is None or np.ndim(value) or not np.isfinite(unbounded(declared[name], value, np))
        ):
            raise InputError(
                f"`{name}` cannot drift from {value}. Give it a prior, or one value inside its bounds."
            )
    # Counting back from the end of the data puts the last knot there.
    count = max(2, math.ceil((end - start) / walk["every_days"]))
    if count > _MAX_KNOTS:
        raise InputError(
            f"The drift of `{name}` would have {count} knots, over {_MAX_KNOTS}. Raise `every_days`."
        )
    return Drift(end - walk["every_days"] * np.arange(count - 1.0, -1, -1), np.asarray(float(walk["step"])))
