"""Rules and fixed controls at work together: what they score at some draws, and its gradient."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._model.model import AbstractModel
from ..._solver.plan import Plan
from ..._uncertainty.posterior import Posterior
from ..assessment.cross_check import Study
from ..assessment.replay import Replay, replay
from ..problem.controls import Control
from ..problem.decisions import COST, SPENT, Position, Values
from ..problem.draft_rule import DraftRule
from ..problem.goal import Scores
from ..problem.terms import LazyRun, Term
from ..search.kernel import Kernel, Readings
from . import form
from .reaction import Reaction


class Setting(NamedTuple):
    """Each rule's shape and headings, and the position of the controls that do not react."""

    shapes: list[form.Shape]
    x: Position
    headings: list[form.Headings]


class ClosedLoop:
    """`planned` is the best fixed plan. Controls with tiers that do not react stay as they are in it."""

    def __init__(self, study: Study, reactions: Sequence[Reaction], plan: Plan, planned: Position) -> None:
        self.study, self.reactions, self.planned, levers = study, tuple(reactions), planned, study.levers
        self.usual = [float(planned[it.place].mean()) for it in reactions]
        self.is_free = np.zeros(len(planned), bool)
        for lever, place in zip(levers.members, levers.places, strict=True):
            is_ruled = any(it.control is lever for it in reactions)
            self.is_free[place] = isinstance(lever, Control) and lever.tiers is None and not is_ruled
        headings = form.headings_for(1.0, 2.0, 1.0)
        blank = {**headings._asdict(), "table": np.zeros([len(it) for it in headings])}
        drafts = {
            name: rule
            for it in reactions
            for name, rule in it.rules(levers.model, DraftRule, **blank).items()
        }
        self.model = levers.model.replace(**drafts)
        self.cost = _Cost(COST, "function", function=self._spent)
        tops = [_Top(**vars(term)) for term in study.terms.values()]
        self._records = [
            _Record(_record(it, kind), "function", function=functools.partial(read, it))
            for it in reactions
            for kind, read in (("levels", _levels), ("figures", _figures))
        ]
        self.kernel = Kernel(self.model, [self.cost, *tops, *self._records], plan)
        self._numbers, self._packed = jax.jit(self._numbers_of), jax.jit(self._packed_of)
        self._pulled = jax.jit(
            lambda shapes, headings, by: jax.vjp(lambda it: self._packed_of(it, headings, 0.0), shapes)[1](
                by
            )[0]
        )

    def values(self, setting: Setting, firmness: float | None = None) -> Values:
        """With no `firmness`, these are of the rules as they would be written down."""
        if firmness is None:
            each = [form.packed(numbers, 1.0, np) for numbers in self._written(setting)]
        else:
            each = jax.device_get(self._packed(setting.shapes, setting.headings, firmness))
        values = self.study.levers.values(setting.x)
        for reaction, numbers in zip(self.reactions, each, strict=True):
            values[SPENT] = np.asarray(
                values[SPENT] - reaction.control.values(setting.x[reaction.place])[SPENT]
            )
            values |= dict.fromkeys(reaction.control.names, numbers)
        return values

    def scores(self, values: Values, draws: Posterior | None) -> Scores:
        readings = self.kernel.read(values, draws)
        return {name: readings[name][:, 0] for name in (COST, *self.study.terms)}

    def slope(self, setting: Setting, values: Values, draws: Posterior | None, weights: Scores) -> tuple:
        """The gradient, by the shapes and by `x`, of the sum of `weights` times the scores."""
        count = 1 if draws is None else len(draws)
        pulls: Readings = {name: np.zeros((count, 1)) for name in (COST, *self.study.terms)}
        pulls |= {
            _record(it, kind): np.zeros((count, len(it.control.days)))
            for it in self.reactions
            for kind in ("levels", "figures")
        }
        pulled = self.kernel.pull(values, draws, pulls | {name: it[:, None] for name, it in weights.items()})
        by_rule = [
            sum(pulled.pop(name, 0 * values[name]) for name in it.control.names) for it in self.reactions
        ]
        by_x = np.where(self.is_free, self.study.levers.slope(setting.x, pulled), 0.0)
        return self._pulled(setting.shapes, setting.headings, by_rule), by_x

    def positions(self, setting: Setting, draws: Posterior | None) -> Float[np.ndarray, "draw decision"]:
        """The fixed plan that the rules came to at each draw."""
        readings = self.kernel.read(self.values(setting), draws)
        found = np.tile(setting.x, (len(readings[COST]), 1))
        for it in self.reactions:
            found[:, it.place] = np.clip(it.control.position(readings[_record(it, "levels")]), 0, 1)
        return found

    def figures(self, setting: Setting, draws: Posterior | None) -> list[Float[np.ndarray, "draw review"]]:
        """What each rule's reviews saw, before any noise."""
        readings = self.kernel.read(self.values(setting, 0.0), draws)
        return [readings[_record(it, "figures")] for it in self.reactions]

    def model_at(self, setting: Setting) -> AbstractModel:
        model = self.study.levers.model_at(setting.x)
        for reaction, numbers in zip(self.reactions, self._written(setting), strict=True):
            model = model.replace(**reaction.rules(model, **numbers))
        return model

    def replayed(self, setting: Setting, draws: Posterior | None) -> Replay:
        terms = {COST: self.cost, **self.study.terms}
        return replay(self.model_at(setting), self.values(setting)[SPENT], terms, self.study.plan, draws)

    def _written(self, setting: Setting) -> list[dict[str, Any]]:
        each = zip(self._numbers(setting.shapes, setting.headings), self.reactions, strict=True)
        return [form.as_written(numbers, reaction.control) for numbers, reaction in each]

    def _numbers_of(self, shapes: list, headings: list) -> list[dict[str, Array]]:
        each = zip(shapes, headings, (it.control for it in self.reactions), self.usual, strict=True)
        return [form.numbers_of(*arguments) for arguments in each]

    def _packed_of(self, shapes: list, headings: list, firmness: Any) -> list[Array]:
        return [form.packed(numbers, firmness) for numbers in self._numbers_of(shapes, headings)]

    def _spent(self, run: LazyRun) -> Float[Array, ""]:
        return sum((it.cost(_levels(it, run)) for it in self.reactions), run.cost)


def _record(reaction: Reaction, kind: str) -> str:
    return f"({reaction.control.names[0]} {kind})"


def _levels(reaction: Reaction, run: LazyRun) -> Float[Array, " review"]:
    return getattr(run.solution.model, reaction.control.names[0]).values


def _figures(reaction: Reaction, run: LazyRun) -> Float[Array, " review"]:
    reviews = reaction.control.days
    dated = np.append(reviews[0] - reaction.every_days, reviews) - reaction.delay_days
    readings = run.solution.at(reaction.react_to, np.maximum(dated, run.plan.start))
    return jnp.diff(readings) if reaction.react_to in run.solution.parts.cumulative else readings[1:]


class _Cost(Term):
    """It is read first, and leaves the whole cost in the run for a user's function to read."""

    def read(self, run: LazyRun) -> Float[Array, " entry"]:
        run.cost = super().read(run)[0]
        return run.cost[None]


class _Top(Term):
    """One number for each draw, which is quicker than a series."""

    def read(self, run: LazyRun) -> Float[Array, " entry"]:
        return run.outcome(self.name)[None] if self.kind == "outcome" else super().read(run).max()[None]


class _Record(Term):
    """A number for each review, which is looked at and never steered by."""

    def read(self, run: LazyRun) -> Float[Array, " entry"]:
        return jax.lax.stop_gradient(self.function(run))  # pyright: ignore[reportOptionalCall]
