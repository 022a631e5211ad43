"""Which states carry infection, and where their people came from."""

import functools
from collections.abc import Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._compiler.graph import run_now
from .._errors import InputError, unknown
from .._model.model import AbstractModel, model_name, resolved
from .._model.parameter import specs
from .._model.structure import Structure, structure
from .equations import Equations, equations
from .held_levels import opened
from .vector_field import initial_state, terms_at

# An empty group is not quite empty here, so that a share of it is still a number.
_PRESENT, _ABSENT = 0.1, 1e-100
_DAYS_TRIED = (0.0, 50.0, 200.0)


def strains_of(model: AbstractModel) -> list[list[str]]:
    """The compartments and auxiliary states that carry infection, in one list for each strain."""
    parts, model = structure(model), resolved(opened(model))
    if not any(edge.infection for edge in parts.flows):
        raise InputError(
            f"`{model_name(type(model))}` has no reproduction number: no flow has `infection=True`."
        )
    given: Any = model.infected_compartments()
    found, (leaves, tree) = equations(model), jax.tree.flatten(model)
    inferred = functools.partial(_inferred, found, parts, tree, tuple(map(jnp.shape, leaves)))
    if given is None:
        if not inferred():
            raise InputError(
                f"No compartment of `{model_name(type(model))}` was found to be infectious. "
                "List the exposed and infectious ones in its `infected_compartments` method."
            )
        return [inferred()]
    strains = [list(given)] if isinstance(given[0], str) else [list(strain) for strain in given]
    known = [name for name in parts.moving if name in parts.compartments or name in parts.auxiliary]
    for name in (name for strain in strains for name in strain):
        if name not in known:
            raise unknown("compartment", name, known, "in `infected_compartments`")
    forces = [value for value, edge in zip(found.graph.outputs, parts.flows, strict=False) if edge.infection]
    if not found.states_behind(forces).intersection(parts.auxiliary):
        return strains
    reservoirs = [name for name in inferred() if name in parts.auxiliary]
    return [list(dict.fromkeys([*strain, *reservoirs])) for strain in strains]


def homes_of(
    parts: Structure, infected: Iterable[str], *, nearest: bool = False
) -> dict[str, tuple[str, ...]]:
    """For each compartment that is not open to infection, those of the same species that are.

    With `nearest`, only those that its people left most lately.
    """
    infected = set(infected)
    links = [
        (edge.source, edge.target) for edge in (*parts.flows, *parts.pulses) if edge.source and edge.target
    ]
    links = [(source, target) for source, target in links if source != target]
    exposed = {edge.source for edge in parts.flows if edge.infection}
    exposed |= {source for source, target in links if target in infected}
    susceptible = [name for name in parts.compartments if name in exposed - infected]
    # Species that share only a last compartment, such as the dead, are still apart.
    sources = {source for source, _ in links}
    both_ways = [*((target, source) for source, target in links), *(it for it in links if it[1] in sources)]
    homes = {}
    for name in (name for name in parts.compartments if name not in susceptible):
        kin = susceptible if name not in parts.moving else _reached([name], both_ways)
        recent = {name}
        for _ in parts.compartments if nearest else ():
            recent |= (
                set()
                if recent.intersection(susceptible)
                else {it for it, target in links if target in recent}
            )
        kin = recent if recent.intersection(susceptible) else kin
        homes[name] = tuple(other for other in susceptible if other in kin)
    return homes


def _reached(names: Iterable[str], links: Iterable[tuple[Any, Any]]) -> set[str]:
    found, links = list(names), list(links)
    for name in found:
        found += {target for source, target in links if source == name and target not in found}
    return set(found)


@functools.lru_cache(maxsize=256)
def _inferred(found: Equations, parts: Structure, tree: Any, shapes: tuple) -> list[str]:
    """The states that infection leads to, and that lead to more."""
    names = [*parts.compartments, *parts.auxiliary]
    leaves = zip(found.names.values(), shapes, strict=True)
    declared = specs(type(tree.unflatten(shapes)))
    model = tree.unflatten([np.full(shape, _ordinary(declared.get(name))) for name, shape in leaves])
    with jax.enable_x64(True):
        raises = run_now(functools.partial(_raises, parts, names), model)
    drivers = [
        [name for name, row in zip(names, raises, strict=True) if row[at]] for at in range(raises.shape[1])
    ]
    by_edge = list(zip(parts.flows, drivers, strict=False))
    susceptible = {edge.source for edge in parts.flows if edge.infection}
    infectious = {name for edge, names in by_edge if edge.infection for name in names} - susceptible
    links = [(edge.source, edge.target) for edge in parts.flows if not edge.infection]
    links = [link for link in links if not susceptible.intersection(link)]
    entries = {edge.target for edge in parts.flows if edge.infection and edge.target} - susceptible
    # The infection of a vector need not be marked. Its source is then susceptible too.
    exposed = {edge.source for edge, names in by_edge if set(names) - {edge.source} and edge.kind == "flow"}
    susceptible |= exposed - infectious - _reached(entries, links)
    targets = [*(None if edge.infection else edge.target for edge in parts.flows), *sorted(parts.auxiliary)]
    links += [(name, target) for target, names in zip(targets, drivers, strict=True) for name in names]
    links = [link for link in links if None not in link and not susceptible.intersection(link)]
    carriers = _reached(entries, links) & _reached(infectious, ((b, a) for a, b in links))
    return [name for name in names if name in carriers]


def _ordinary(spec: Any) -> float:
    """A value at which a parameter switches nothing off."""
    if spec is None or spec.kind != "number":
        return 1.0
    (low, high), value = spec.bounds, spec.default if isinstance(spec.default, int | float) else 0.4
    inner = min(0.01, (high - low) / 4)
    return float(np.clip(value or inner, low + inner, high - inner))


def _raises(parts: Structure, names: list[str], model: AbstractModel) -> Any:
    """For each state, whether filling it raises each edge's rate, and then each auxiliary state's slope."""
    susceptible, first = (
        {edge.source for edge in parts.flows if edge.infection},
        initial_state(model, parts, 0.0),
    )
    base: Mapping[str, Any] = {
        name: value
        if name in parts.auxiliary
        else jnp.full(value.shape, _PRESENT if name in susceptible else _ABSENT)
        for name, value in first.items()
    }

    def rises(case: Any) -> Any:
        index, t = case
        y = {**base, **{name: base[name] + _PRESENT * (index == at) for at, name in enumerate(names)}}
        after, before = (jax.tree.leaves(terms_at(model, t, it)[:2]) for it in (y, base))
        pairs = zip(after, before, strict=True)
        return jnp.stack([jnp.any(high - low > 1e-60 + 1e-12 * jnp.abs(low)) for high, low in pairs])

    indices, days = np.meshgrid(np.arange(len(names)), model.start_day + np.array(_DAYS_TRIED))
    return jax.lax.map(rises, (indices.ravel(), days.ravel())).reshape(*days.shape, -1).any(axis=0)
