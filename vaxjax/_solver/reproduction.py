"""R0 and Rt from the flows: the next-generation matrix, by automatic differentiation."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from .._model.axes import shared_shape, summed_to
from .._model.model import AbstractModel, resolved
from .._model.numbers import divide
from .._model.rule import refuse_rules
from .._model.structure import structure
from .._types import State, Time
from .eigenvalue import largest_ratio
from .infected import homes_of, strains_of
from .movements import Amount, Ledger, at_source, by_stage, flow, hazard, stage_rates
from .vector_field import initial_state, terms_at

# Slopes are taken with this share of the infected left, since a power of 0 has none.
_FEW = 1e-12


def reproduction_number(
    model: AbstractModel, state: State | None = None, *, day: Time | None = None
) -> Float[Array, ""]:
    """The mean number of infections that one case causes, from the flows marked `infection=True`.

    By default everyone is susceptible, which gives R0 under the measures in force on the first day. With a
    `state`, such as `run.state(day)`, it gives Rt, which is 1 at any endemic state. Imports and the model's
    `pace` play no part. It is that of the strongest strain, unless `infected_compartments` lists several:
    then it is their mean, weighted by prevalence.
    """
    if day is not None:
        refuse_rules(model, 'so its level on a day depends on the run. Read `run["rt"]`.')
    t = jnp.asarray(model.start_day if day is None else day, float)
    return _compiled(resolved(model), t, None if state is None else dict(state))


@eqx.filter_jit
def _compiled(model: AbstractModel, t: Time, state: dict | None) -> Float[Array, ""]:
    parts = structure(model)
    y = initial_state(model, parts, t)
    if state is not None:
        given = {name: jnp.asarray(value, float) for name, value in state.items() if name in y}
        given = {
            name: it.reshape(y[name].shape) if it.size == y[name].size else it for name, it in given.items()
        }
        return reproduction_at(model, t, y | given)
    infected = [name for strain in strains_of(model) for name in strain]
    homes = homes_of(parts, infected)
    leaving = {name: y[name] for name in y if name in infected or homes.get(name)}
    return reproduction_at(model, t, _sent_home(y, leaving, homes))


def reproduction_at(model: AbstractModel, t: Time, y: State) -> Float[Array, ""]:
    """Rt at the state `y`, which has every stage. With nobody infected it is the first strain's."""
    parts, strains = structure(model), strains_of(model)
    y, homes = (
        {name: y[name] for name in parts.states},
        homes_of(parts, (it for own in strains for it in own), nearest=True),
    )
    numbers = jnp.stack([_Generation(model, t, y, strain, homes).ratio() for strain in strains])
    people = [[name for name in strain if name in parts.compartments] for strain in strains]
    prevalence = jnp.stack([sum((jnp.abs(y[name]).sum() for name in own), jnp.zeros(())) for own in people])
    return numbers[0] + divide(prevalence, prevalence.sum()) @ (numbers - numbers[0])


def _sent_home(y: State, amounts: State, homes: Mapping[str, tuple[str, ...]]) -> dict[str, Amount]:
    """`y` with these people made susceptible again, so that the sizes of groups stay as they are."""
    found = dict(y) | {name: y[name] - amount for name, amount in amounts.items()}
    for home in dict.fromkeys(filter(None, map(homes.get, amounts))):
        moving = [amount for name, amount in amounts.items() if homes.get(name) == home]
        shape = shared_shape([*(it.shape for it in moving), *(y[name].shape for name in home)])
        arriving = sum(summed_to(amount, shape) for amount in moving)
        there = sum(summed_to(y[name], shape) for name in home)
        even = np.prod(shape) / sum(y[name].size for name in home)
        found |= {name: found[name] + arriving * divide(y[name], there, even) for name in home}
    return found


class _Generation:
    """One strain's equations, made linear in the infected so that they are exact at the state `y`.

    The infected move on at the rates of that state. What they cause is shared among them by its slopes when
    they are few, and scaled to what it really is. So at a state that stands still, each replaces itself.
    """

    def __init__(self, model: AbstractModel, t: Time, y: State, strain: list[str], homes: Mapping) -> None:
        parts = self.parts = structure(model)
        self.people, now = by_stage(parts, y), {name: y[name] for name in strain}
        self.reservoirs = [name for name in strain if name in parts.auxiliary]
        self.nobody, self.unravel = ravel_pytree({name: 0 * self.people[name] for name in strain})
        caused = [
            at for at, edge in enumerate(parts.flows) if edge.target in strain and edge.source not in strain
        ]
        self.caused = [parts.flows[at] for at in caused]

        # Sending all home and bringing a few back keeps the digits that subtracting would lose.
        cleared = _sent_home(y, now, homes)

        def effects(infected: dict) -> tuple[Any, Any]:
            terms = terms_at(model, t, _sent_home(cleared, jax.tree.map(jnp.negative, infected), homes))
            return picked(terms), terms.rates

        def picked(terms: Any) -> Any:
            rates = [jnp.asarray(terms.rates[at], float) for at in caused]
            return rates, {name: jnp.asarray(terms.derivatives[name], float) for name in self.reservoirs}

        few, self.linear, calm = jax.linearize(effects, {it: _FEW * now[it] for it in now}, has_aux=True)
        actual = terms_at(model, t, y)
        self.own = [
            (edge, rate if edge.is_per_person else divide(rate, y[edge.source]))
            for edge, rate in zip(
                parts.flows, calm if model._rt_ignores_reactions else actual.rates, strict=True
            )
            if edge.source in strain
        ]
        expected, decay = self._effects(now)
        rates, slopes = picked(actual)
        real = rates, {name: slopes[name] - decay[name] for name in slopes}
        self.scales = jax.tree.map(_scale, real, few, expected)

    def ratio(self) -> Array:
        entered = {edge.target for edge in self.caused if edge.infection}
        marks = {name: np.full(it.shape, name in entered) for name, it in self.unravel(self.nobody).items()}
        for name in marks.keys() & self.parts.stages.keys():
            marks[name][1:] = False
        is_entered = np.concatenate([mark.ravel() for mark in jax.tree.leaves(marks)])
        return (
            largest_ratio(self._new, self._exits, self._rough_stay, is_entered) if entered else jnp.zeros(())
        )

    def _effects(self, totals: dict) -> tuple[Any, dict]:
        """What these infected do to the rates and the reservoirs, and apart, each reservoir to itself."""
        rates, slopes = self.linear(totals)
        none = jax.tree.map(jnp.zeros_like, totals)
        decay = {name: self.linear(none | {name: totals[name]})[1][name] for name in self.reservoirs}
        return (rates, {name: slopes[name] - decay[name] for name in slopes}), decay

    def _caused(self, x: dict, infection: bool) -> Ledger:
        totals = {name: it.sum(axis=0) if name in self.parts.stages else it for name, it in x.items()}
        effects, decay = self._effects(totals)
        (rates, shed), ledger = jax.tree.map(jnp.multiply, effects, self.scales), Ledger(self.parts)
        for edge, rate in zip(self.caused, rates, strict=True):
            if edge.infection == infection and edge.kind != "transfer":
                people = at_source(self.parts, edge, self.people) if edge.source else jnp.ones(edge.shape)
                ledger.arrive(edge, hazard(self.parts, edge, rate) * people)
        ledger.change |= {} if infection else {name: shed[name] + decay[name] for name in shed}
        return ledger

    def _flat(self, ledger: Ledger) -> Array:
        return ravel_pytree(
            {
                name: ledger.change.get(name, it)
                for name, it in self.unravel(jnp.zeros(len(self.nobody))).items()
            }
        )[0]

    def _new(self, flat: Array) -> Array:
        return self._flat(self._caused(self.unravel(flat), infection=True))

    def _exits(self, flat: Array) -> Array:
        ledger = self._caused(x := self.unravel(flat), infection=False)
        flow(ledger, self.own, x)
        return -self._flat(ledger)

    def _rough_stay(self, entering: Array) -> Array:
        """Follow people down the chain of compartments and stages, but not to other labels."""
        parts, ones = self.parts, self.unravel(jnp.ones(len(self.nobody)))
        leaving = Ledger(parts)
        for edge, rate in self.own:
            leaving.leave(edge, hazard(parts, edge, rate) * at_source(parts, edge, ones))
        for name, rate in stage_rates(parts, self.own).items():
            leaving.change[name] = leaving.change[name].at[:-1].add(-rate)
        rates = jnp.where((rates := -self._flat(leaving)) > 0, rates, 1.0)
        onward = [(edge, rate) for edge, rate in self.own if edge.source != edge.target]

        def passed_on(stay: Array, _: None) -> tuple[Array, None]:
            ledger, x = Ledger(parts), self.unravel(stay)
            for edge, rate in onward:
                ledger.arrive(edge, hazard(parts, edge, rate) * at_source(parts, edge, x))
            for name, rate in stage_rates(parts, onward).items():
                passing = jnp.concatenate([jnp.zeros_like(x[name][:1]), rate * x[name][:-1]])
                ledger.change[name] = ledger.change.get(name, 0.0) + passing
            return (entering + self._flat(ledger)) / rates, None

        links = sum(parts.stages.get(name, 1) for name in ones) - 1
        return jax.lax.scan(passed_on, entering / rates, length=min(links, 2 + sum(parts.stages.values())))[0]


def _scale(real: Array, background: Array, expected: Array) -> Array:
    """What the infected really add, over what their slopes say. It is 1 if they add too little to tell."""
    can_tell = expected > 1e-6 * jnp.abs(background) + 1e-150
    return jnp.where(can_tell, jnp.maximum(real - background, 0) / jnp.where(can_tell, expected, 1.0), 1.0)
