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
from ..._uncertainty.priors import parse_prior
from ...data import Observations
from ..observation import reporting
from ..observation.likelihoods import LIKELIHOODS
from ..observation.observed import by_series, make_streams, read_observed, series_named, within_run
from ..observation.patterns import unmodelled_patterns
from ..observation.streams import Stream
from .by_label import sites_by_label
from .drift import drift_settings, drift_site, law_of, make_drift
from .problem import Problem


@dataclasses.dataclass(frozen=True, eq=False)
class Setup:
    """A problem, with the `priors` and `drift` that it resolved to and what its user should know."""

    problem: Problem
    priors: dict[str, Any]
    drift: dict[str, dict[str, Any]]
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
    drift: Mapping[str, Mapping[str, Any]] | None = None,
    likelihood: Any = "negative_binomial",
    scale: Any = "identity",
    reporting_fraction: Any = None,
    reporting_delay_days: Any = None,
    reporting_delay_sd_days: Any = None,
    weekday_effects: Any = False,
    completeness: Any = None,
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
    whole, names = read_observed(model, data, observe, read), series_named(observe)
    observed = within_run(model, whole, observe, days)
    families = by_series("likelihood", likelihood if noisy else "normal", names, "negative_binomial")
    families = {name: families[name] for name in names if name in set(observed.table["series"])}
    streams = make_streams(
        model, observed, families, by_series("scale", scale, names, "identity"), hold_out_weeks
    )
    weekdays = by_series("weekday_effects", weekday_effects, names)
    shares = by_series("completeness", completeness, names)
    streams = tuple(_with_calendar(it, whole, weekdays[it.name], shares[it.name]) for it in streams)
    plan = first_plan(model, max(1, math.ceil(observed.table["end"].to_numpy().max())), tolerance)
    notes = [*model.notes(plan.end), *observed.notes]
    notes += [warning for stream in streams for warning in unmodelled_patterns(stream, observed.origin)]
    if priors is None:
        priors = _default_priors(model, notes)
        usual = {name: walk for name, walk in model.default_drift().items() if not _is_scheduled(model, name)}
        drift = usual if drift is None else drift
    given = dict(_mapping("priors", priors, '{"r0": "uniform(1, 3)"}'))
    known = {name: spec for name, spec in specs(type(model)).items() if spec.kind == "number"}
    for absent in set(names) - set(families):
        for part in reporting.ALLOWED:
            given.pop(f"{absent}_{part}", None)
    settings = {
        reporting.FRACTION: reporting_fraction,
        reporting.DELAY: reporting_delay_days,
        reporting.DELAY_SD: reporting_delay_sd_days,
    }
    # These follow from other arguments, so they are not among the priors that a result records.
    implied = {}
    for stream in streams:
        own = {part: by_series(part, setting, names)[stream.name] for part, setting in settings.items()}
        known |= _add_reporting_priors(given, stream, own, noisy)
        implied |= reporting.completeness_sites(stream.name, shares[stream.name])
    walks = {
        name: drift_settings(name, walk)
        for name, walk in _mapping("drift", drift or {}, '{"r0": {"every_days": 21}}').items()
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
    for name in walks.keys() & by_label.keys():
        raise InputError(
            f"`{name}` is fitted by label, so it cannot drift. Give it one prior and list it in `shared`, "
            "or let drift a parameter that all labels share."
        )
    drifts = {
        name: make_drift(model, name, walk["every_days"], plan.start, plan.end, name in given)
        for name, walk in walks.items()
    }
    for name, walk in walks.items():
        implied |= law_of(known[name], walk)
    for site, (spec, value) in implied.items():
        if isinstance(value, numbers.Real):
            fixed[site] = checked(dataclasses.replace(spec, name=site), value, model)
        else:
            sampled[site] = _checked_prior(dataclasses.replace(spec, name=site), notes, value, site)
    for stream in streams:
        if stream.calendar.weekdays is not None:
            sampled[stream.site(reporting.WEEKDAYS)] = reporting.weekday_prior()
    sampled |= {drift_site(name): each.shocks() for name, each in drifts.items()}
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


def _with_calendar(stream: Stream, whole: Observations, weekday_effects: Any, completeness: Any) -> Stream:
    table = whole.table
    newest = np.unique(table["end"].to_numpy(float)[table["series"].to_numpy() == stream.name])
    incomplete = len(reporting.completeness_sites(stream.name, completeness))
    spans = np.asarray(stream.start), np.asarray(stream.end)
    calendar = reporting.make_calendar(stream.name, spans, whole.origin, newest, weekday_effects, incomplete)
    return dataclasses.replace(stream, calendar=calendar)


def _add_reporting_priors(
    given: dict[str, Any], stream: Stream, settings: Mapping[str, Any], noisy: bool
) -> dict[str, Spec]:
    """Add the stream's settings to the `given` priors, and return what each of its sites may be."""
    for part, value in settings.items():
        if value is not None:
            given.setdefault(stream.site(part), value)
    if noisy and (size_prior := LIKELIHOODS[stream.likelihood].size_prior):
        given.setdefault(stream.site(reporting.NOISE), size_prior(_spread(stream) or 1.0))
    if stream.site(reporting.DELAY_SD) in given and not given.get(stream.site(reporting.DELAY)):
        raise InputError(
            f"`{reporting.DELAY_SD}` spreads the delay of `{stream.name}` around its mean, which is not set. "
            f"Give `{reporting.DELAY}` a number above 0, or a prior."
        )
    return {
        stream.site(part): dataclasses.replace(spec, name=stream.site(part))
        for part, spec in reporting.ALLOWED.items()
    }


def _spread(stream: Stream) -> float:
    if LIKELIHOODS[stream.likelihood].counts:
        return 0.0
    return float(np.std(np.asarray(stream.scaled(stream.value))[np.asarray(stream.fitted)]))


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
    outside = 1 - np.mean(spec.allows(_sample_of(given if isinstance(given, str) else prior)))
    if outside > 0.5:
        raise InputError(
            f"`{name}` must be {spec.range_text}, but {outside:.0%} of its prior is not. Narrow it."
        )
    if outside > 0.01:
        notes.append(f"`{spec.name}` must be {spec.range_text}, so {outside:.0%} of its prior is cut off.")
    return prior


@functools.lru_cache(256)
def _sample_of(prior: str | dist.Distribution) -> np.ndarray:
    """Hundreds of problems may share a prior."""
    return np.asarray(parse_prior(prior).sample(jax.random.key(0), (2000,)))
