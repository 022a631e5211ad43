"""Flows without their numbers, one for each compartment that they act on. Mistakes in them are named here."""

import dataclasses
import numbers
from collections.abc import Iterator, Sequence
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._errors import InputError, unknown
from .axes import Axes, Shape, complete, listed, names_in
from .flows import AnyFlow, Flow, Inflow, Move, Outflow, Transfer

Kind = Literal["flow", "inflow", "outflow", "transfer", "pulse", "next_label", "any_label"]


@dataclasses.dataclass(frozen=True)
class Edge:
    """An inflow has no `source`, and an outflow no `target`. In a move they are the same.

    `shape` has the axes of both ends. `along` is the axis of a move, counted from the last as -1.
    """

    kind: Kind
    source: str | None
    target: str | None
    counters: tuple[str, ...] = ()
    infection: bool = False
    stages: int = 1
    shape: Shape = ()
    along: int = 0

    @property
    def is_per_person(self) -> bool:
        return self.kind not in ("inflow", "transfer")

    def __str__(self) -> str:
        if self.source == self.target:
            return f"the move of `{self.source}`"
        source, target = (f"`{end}`" if end else "outside" for end in (self.source, self.target))
        return f"the {self.kind if self.kind in ('transfer', 'pulse') else 'flow'} from {source} to {target}"


def rates_of(flows: Sequence[AnyFlow]) -> list[Float[Array, "..."]]:
    """Each edge's rate per person, people or matrix, per day."""
    found = []
    for flow in flows:
        if isinstance(flow, Move) and flow.matrix is not None:
            rate = jnp.where(np.eye(len(jnp.asarray(flow.matrix)), dtype=bool), 0.0, jnp.asarray(flow.matrix))
        else:
            rate = jnp.asarray(_numbers(flow))
        found += [rate] * len(list(_bare_edges(flow)))
    return found


def edges_of(flows: Any, shapes: dict[str, Shape], axes: Axes, where: str) -> list[tuple[Edge, AnyFlow]]:
    """The edges of `flows`, each with its flow. All but their numbers is checked."""
    if not isinstance(flows, list | tuple) or not all(isinstance(flow, AnyFlow) for flow in flows):
        raise InputError(
            f"{where} must return a list of `vx.Flow`, `vx.Inflow`, `vx.Outflow`, `vx.Move` and "
            "`vx.Transfer`."
        )
    found = []
    for flow in flows:
        counters = (flow.count,) if isinstance(flow.count, str) else tuple(flow.count)
        for edge in _bare_edges(flow):
            label, ends = f"{edge} in {where}", [end for end in (edge.source, edge.target) if end is not None]
            for name in ends:
                if not isinstance(name, str) or name not in shapes:
                    raise unknown("compartment", name, shapes, f"in {label}")
            if edge.source == edge.target and not isinstance(flow, Move):
                raise InputError(
                    f"Nobody moves in the flow from `{edge.source}` to `{edge.target}` in {where}. Give it "
                    "another target, or use `vx.Move` to change label."
                )
            if (
                isinstance(edge.stages, bool)
                or not isinstance(edge.stages, numbers.Integral)
                or edge.stages < 1
            ):
                raise InputError(
                    f"`stages` of {label} must be a whole number from 1, written in the model and not a "
                    f"numeric parameter, but is {edge.stages!r}."
                )
            shape = np.broadcast_shapes(*(shapes[name] for name in ends))
            along = _along(flow, shape, axes, label) if isinstance(flow, Move) else 0
            found.append((dataclasses.replace(edge, counters=counters, shape=shape, along=along), flow))
    return found


def check_numbers(edge: Edge, flow: AnyFlow, shapes: dict[str, Shape], axes: Axes, where: str) -> None:
    """Whether the rate of an edge has the axes that it needs, and no others."""
    shape, what = jnp.asarray(_numbers(flow)).shape, f"The rate of {edge} in {where}"
    if edge.kind == "any_label":
        name, size = list(axes)[edge.along], edge.shape[edge.along]
        if shape != (size, size):
            raise InputError(
                f"The matrix of {edge} in {where} has the shape {shape}. It must be square, with a row and a "
                f"column for each label of `{name}`: {(size, size)}."
            )
        return
    has, ends = (
        [name for name in names_in(each, axes) if len(axes[name]) > 1]
        for each in (complete(shape, axes, what, by_numpy=True), edge.shape)
    )
    if stray := [name for name in has if name not in ends]:
        raise InputError(
            f"{what} has the axis {listed(stray)}, which those people lack. Add the rate up over it, with "
            "`keepdims=True`, or give a compartment that axis in `initial`."
        )
    free = names_in(shapes[edge.source], axes) if edge.source and edge.is_per_person else ()
    if missing := [name for name in ends if name not in has and name not in free]:
        raise InputError(
            f"{what} has the shape {shape}, so it is unclear how people are shared over {listed(missing)}. "
            f"Give one for each label, as in the shape {edge.shape}."
        )


def check_by_age(edge: Edge, flow: AnyFlow, shapes: dict[str, Shape], where: str) -> None:
    """The stricter rules of a model without `axes`."""
    if edge.source and edge.target and shapes[edge.source] != shapes[edge.target]:
        raise InputError(
            f"The shapes {shapes[edge.source]} and {shapes[edge.target]} meet in {edge} in {where}. "
            "In `initial`, give both compartments one number for each age group."
        )
    shape = jnp.asarray(_numbers(flow)).shape
    if edge.kind != "any_label" and shape != edge.shape and (shape or not edge.is_per_person):
        raise InputError(f"The rate of {edge} in {where} has shape {shape}, but needs {edge.shape}.")


def _numbers(flow: AnyFlow) -> Any:
    if isinstance(flow, Move):
        return flow.rate if flow.matrix is None else flow.matrix
    return flow.people_per_day if isinstance(flow, Inflow | Transfer) else flow.rate


def _bare_edges(flow: AnyFlow) -> Iterator[Edge]:
    if isinstance(flow, Flow):
        yield Edge("flow", flow.source, flow.target, infection=bool(flow.infection), stages=flow.stages)
    elif isinstance(flow, Inflow):
        yield Edge("inflow", None, flow.target)
    elif isinstance(flow, Transfer):
        yield Edge("transfer", flow.source, flow.target)
    else:
        names = [flow.compartments] if isinstance(flow.compartments, str) else list(flow.compartments)
        if repeated := [name for name in names if names.count(name) > 1]:
            raise InputError(f"A `vx.{type(flow).__name__}` lists `{repeated[0]}` twice. List it once.")
        for name in names:
            if isinstance(flow, Outflow):
                yield Edge("outflow", name, None)
            else:
                yield Edge("next_label" if flow.matrix is None else "any_label", name, name)


def _along(move: Move, shape: Shape, axes: Axes, label: str) -> int:
    if (move.rate is None) == (move.matrix is None):
        raise InputError(f"Give {label} either a `rate`, to the next label, or a `matrix`.")
    if move.along not in axes:
        raise unknown("axis", move.along, axes, f"in {label}")
    if move.along not in names_in(shape, axes):
        raise InputError(
            f"The axis `{move.along}` is missing for {label}. Give the compartment that axis in `initial`, "
            "or leave it out of the move."
        )
    return list(axes).index(move.along) - len(axes)
