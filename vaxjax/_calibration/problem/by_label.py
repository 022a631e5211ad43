"""Priors for a parameter that has a value for each label, gathered into as few sites as they allow."""

import numbers
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import numpyro.distributions as dist

from ..._errors import InputError
from ..._model.axes import listed, shape_with
from ..._model.by_label import entry_names, index_of, own_axes
from ..._model.model import AbstractModel
from ..._model.parameter import Spec, checked
from ..._uncertainty.priors import prior_text

Labels = tuple[str, ...]


class Entries(NamedTuple):
    """The part of a `parameter` that one site holds: its `places` in the flattened value, and their names."""

    site: str
    parameter: str
    places: tuple[int, ...]
    names: tuple[str, ...]


class ByLabel(NamedTuple):
    """`held` has the values of the labels that no site holds. It is `None` if one site holds them all."""

    priors: dict[str, dist.Distribution]
    entries: list[Entries]
    held: np.ndarray | None


def sites_by_label(
    spec: Spec, given: list[tuple[Labels, Any]], model: AbstractModel, parse: Callable[[Any, str], Any]
) -> ByLabel:
    """A prior with more labels overrides one with fewer. `parse` checks a prior, given its name."""
    own = own_axes(spec, model)
    shape, names = shape_with(own, own), entry_names(spec, model)
    chosen, priors = np.full(shape, -1), []
    for labels, prior in sorted(given, key=lambda it: _count(index_of(spec, own, it[0]))):
        name = f"{spec.name}[{', '.join(labels)}]" if labels else spec.name
        is_number = isinstance(prior, numbers.Real)
        priors.append(checked(spec, prior, model) if is_number else parse(prior, name))
        if not is_number and priors[-1].shape():
            if len(given) > 1 or labels or priors[-1].shape() != shape:
                raise InputError(
                    f"The prior of `{name}` has shape {priors[-1].shape()}. Give priors of one number each, "
                    f"or else just one for all of {listed(own)}, with the shape {shape}."
                )
            whole = Entries(spec.name, spec.name, tuple(range(len(names))), tuple(names))
            return ByLabel({spec.name: priors[-1].to_event()}, [whole], None)
        chosen[index_of(spec, own, labels)] = len(priors) - 1
    current = None if getattr(model, spec.name) is None else np.asarray(getattr(model, spec.name), float)
    if current is None and (chosen < 0).any():
        raise InputError(
            f"`{names[np.argmin(chosen)]}` has neither a prior nor a value of its own. Give it one of them."
        )
    held, groups = np.broadcast_to(0.0 if current is None else current, shape).flatten(), {}
    kinds = [_kind(prior, rank) for rank, prior in enumerate(priors)]
    for place, rank in enumerate(chosen.ravel()):
        if rank >= 0 and isinstance(priors[rank], dist.Distribution):
            groups.setdefault(kinds[rank], {})[place] = priors[rank]
        elif rank >= 0:
            held[place] = priors[rank]
    found = ByLabel({}, [], held.reshape(shape))
    for group in groups.values():
        own_names, is_whole = tuple(names[place] for place in group), len(group) == len(names)
        site = spec.name if is_whole else own_names[0] + " and others" * (len(group) > 1)
        size = shape if is_whole else (len(group),) * (len(group) > 1)
        found.priors[site] = _together(list(group.values()), size).to_event()
        found.entries.append(Entries(site, spec.name, tuple(group), own_names))
    return found._replace(held=None) if spec.name in found.priors else found


def _count(index: tuple[Any, ...]) -> int:
    return sum(not isinstance(it, slice) for it in index)


def _kind(prior: Any, rank: int) -> Any:
    """What priors must share to be one site. Those of a plain family may differ in their numbers."""
    return type(prior) if isinstance(prior, dist.Distribution) and prior_text(prior) else rank


def _together(priors: list[Any], shape: tuple[int, ...]) -> dist.Distribution:
    first = priors[0]
    if prior_text(first) is None:
        return first.expand(shape)
    numbers = {
        name: np.reshape([getattr(prior, name) for prior in priors], shape) for name in first.arg_constraints
    }
    return type(first)(**numbers)
