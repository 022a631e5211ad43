"""R0 and Rt from the flows: the next-generation matrix, by automatic differentiation."""

import functools
from collections.abc import Iterable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from .._errors import InputError, unknown
from .._model.model import AbstractModel, model_name, resolved, with_values
from .._model.numbers import divide
from .._model.parameter import specs
from .._model.structure import Structure, structure
from .._types import State, Time
from .vector_field import fluxes, initial_state, net_change


def reproduction_number(
    model: AbstractModel, state: State | None = None, *, day: Time | None = None
) -> Float[Array, ""]:
    """The mean number of infections that one case causes, from the flows marked `infection=True`.

    By default everyone is susceptible, which gives R0 under the measures in force on the first day. With a
    `state`, such as `run.state(day)`, it gives Rt. Imports and the model's `pace` play no part. With several
    strains it is their mean, weighted by prevalence.
    """
    t = jnp.asarray(model.start_day if day is None else day, float)
    return _compiled(resolved(model), t, None if state is None else dict(state))


@eqx.filter_jit
def _compiled(model: AbstractModel, t: Time, state: dict | None) -> Float[Array, ""]:
    parts = structure(model)
    y = initial_state(model, parts, t)
    if state is not None:
        return reproduction_at(model, t, y | state)
    open_to_infection = {edge.source for edge in parts.flows if edge.infection}
    everyone = sum(y[name] for name in parts.compartments)
    scale = divide(everyone, sum(y[name] for name in parts.compartments if name in open_to_infection))
    naive = {name: y[name] * (scale if name in open_to_infection else 0) for name in parts.compartments}
    return reproduction_at(model, t, y | naive)


def reproduction_at(model: AbstractModel, t: Time, y: State) -> Float[Array, ""]:
    """Rt at the state `y`. With nobody infected it is the first strain's."""
    parts = structure(model)
    strains = _strains(model, parts)
    infected = [name for strain in strains for name in strain]
    # The infected count as recovered, so that the sizes of groups stay as they are.
    cleared = dict(y) | {name: jnp.zeros_like(y[name]) for name in infected}
    for name in infected:
        if exits := [other for other in _downstream(parts, [name], infected) if other not in infected]:
            cleared[exits[0]] = cleared[exits[0]] + y[name]
    numbers = jnp.stack([_one_strain(model.at(t), parts, t, cleared, strain) for strain in strains])
    prevalence = jnp.stack([sum(jnp.abs(y[name]).sum() for name in strain) for strain in strains])
    return numbers[0] + divide(prevalence, prevalence.sum()) @ (numbers - numbers[0])


def _one_strain(
    now: AbstractModel, parts: Structure, t: Time, y: dict, strain: list[str]
) -> Float[Array, ""]:
    nobody, unravel = ravel_pytree([y[name] for name in strain])

    def gains(infected: Array) -> tuple[Array, Array]:
        moved = fluxes(now, parts, t, y | dict(zip(strain, unravel(infected), strict=True)))
        kinds = [
            net_change(
                parts,
                [
                    amount * (edge.infection == is_new)
                    for edge, amount in zip(parts.flows, moved, strict=True)
                ],
            )
            for is_new in (True, False)
        ]
        new, other = (ravel_pytree([change[name] for name in strain])[0] for change in kinds)
        return new, other

    new, other = jax.jacfwd(gains)(nobody)
    # Only the compartments that infections enter bear on the largest eigenvalue.
    entered = {edge.target for edge in parts.flows if edge.infection}
    entries = np.flatnonzero(np.concatenate([np.full(jnp.size(y[name]), name in entered) for name in strain]))
    return _largest_eigenvalue(new[entries] @ _days_spent(-other, jnp.eye(len(nobody))[:, entries]))


def _days_spent(exits: Float[Array, "n n"], entries: Float[Array, "n entry"]) -> Float[Array, "n entry"]:
    """Solve `exits @ days = entries`.

    A matrix of flows needs no pivoting. LAPACK is avoided because two batched calls at once can deadlock
    XLA's thread pool on a machine with two cores.
    """
    size = len(exits)

    def eliminate(pivot: Any, table: Array) -> Array:
        row = table[pivot] / table[pivot, pivot]
        return table - jnp.outer(table[:, pivot] - (jnp.arange(size) == pivot), row)

    return jax.lax.fori_loop(0, size, eliminate, jnp.hstack([exits, entries]))[:, size:]


def _largest_eigenvalue(matrix: Float[Array, "n n"]) -> Float[Array, ""]:
    """For a matrix with no negative entries. Unlike `eig`, its derivative survives repeated eigenvalues."""
    if len(matrix) == 1:
        return matrix[0, 0]

    def square(_: int, power: Array) -> Array:
        power = divide(power, jnp.abs(power).max())
        return power @ power

    fixed = jax.lax.stop_gradient(matrix)
    # The shift stops infection that alternates between two groups from making the powers cycle.
    projector = jax.lax.fori_loop(0, 24, square, fixed + 0.1 * jnp.abs(fixed).max() * jnp.eye(len(fixed)))
    return divide(jnp.sum(projector.T * matrix), jnp.trace(projector))


def _strains(model: AbstractModel, parts: Structure) -> list[list[str]]:
    if not any(edge.infection for edge in parts.flows):
        raise InputError(
            f"`{model_name(type(model))}` has no reproduction number: no flow has `infection=True`."
        )
    given: Any = model.infected_compartments()
    if given is None:
        leaves, tree = jax.tree.flatten(model)
        return [_inferred(tree, tuple(jnp.shape(leaf) for leaf in leaves))]
    strains = [list(given)] if isinstance(given[0], str) else [list(strain) for strain in given]
    for name in (name for strain in strains for name in strain):
        if name not in parts.compartments or name not in parts.moving:
            raise unknown("compartment", name, parts.moving, "in `infected_compartments`")
    return strains


def _downstream(parts: Structure, names: Iterable[str], through: Iterable[str]) -> list[str]:
    """`names`, then what their people reach without being infected, going on only from `through`."""
    found, through = list(names), set(through)
    for name in found:
        onward = [edge.target for edge in parts.flows if edge.source == name and not edge.infection]
        found += [target for target in dict.fromkeys(onward) if name in through and target not in found]
    return found


@functools.cache
def _inferred(tree: Any, shapes: tuple) -> list[str]:
    """The compartments between infection and the last whose people infect others, at ordinary values."""
    with jax.ensure_compile_time_eval():
        model = tree.unflatten([np.ones(shape) for shape in shapes])
        ordinary = {}
        for name, spec in specs(type(model)).items():
            if spec.kind == "number" and getattr(model, name) is not None:
                low, high = spec.bounds
                value = spec.default if isinstance(spec.default, int | float) else 0.4
                inner = min(0.01, (high - low) / 4)
                ordinary[name] = np.full(
                    jnp.shape(getattr(model.at(0.0), name)), np.clip(value, low + inner, high - inner)
                )
        model = with_values(model, ordinary)
        parts = structure(model)
        sources = {edge.source for edge in parts.flows if edge.infection}
        others = [name for name in parts.compartments if name not in sources]
        reached = _downstream(
            parts, dict.fromkeys(edge.target for edge in parts.flows if edge.infection), others
        )

        def infections(occupied: str | None) -> Any:
            y = {
                name: jnp.full(shape, 0.1 * (name in sources or name == occupied))
                for name, shape in parts.states.items()
            }
            moved = [
                fluxes(model.at(t), parts, t, y) for t in model.start_day + jnp.array([0.0, 50.0, 200.0])
            ]
            return sum(row[i].sum() for row in moved for i, edge in enumerate(parts.flows) if edge.infection)

        background = infections(None)
        infectious = {name for name in reached if name in others and infections(name) > background}
    if not infectious:
        raise InputError(
            f"No compartment of `{model_name(type(model))}` was found to be infectious. "
            "List the exposed and infectious ones in its `infected_compartments` method."
        )
    return [
        name
        for name in others
        if name in reached and infectious.intersection(_downstream(parts, [name], others))
    ]
