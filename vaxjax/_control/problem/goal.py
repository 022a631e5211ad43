"""What is wanted: an objective, and limits."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from jaxtyping import Float

from ..._errors import InputError
from ..._model.by_label import split_entry
from ..._model.model import AbstractModel
from ..._model.structure import structure
from . import checks
from .decisions import COST
from .labels import entry_name, label_groups, named_labels, people_in
from .terms import Term, named_term

OBJECTIVE = "objective"
# Each term's value, and the cost, at each draw.
Scores: TypeAlias = Mapping[str, Float[np.ndarray, " draw"]]
# A limit counts as kept when it is missed by less than this share.
SLACK = 1e-3


@dataclasses.dataclass(frozen=True)
class Limit:
    """`sign * value <= sign * bound`, for the mean over draws, or in the share `chance` of them.

    The search aims at `bound + shift`, which makes up for its coarser step and its fewer draws. Misses are
    measured in units of `scale`.
    """

    name: str
    bound: float
    sign: int = 1
    chance: float | None = None
    shift: float = 0.0
    scale: float = 1.0

    @property
    def aim(self) -> float:
        return self.bound + self.shift

    @property
    def text(self) -> str:
        often = f" in {100 * self.chance:g}% of draws" if self.chance else ""
        return f"`{self.name}` at {'most' if self.sign > 0 else 'least'} {self.bound:,.6g}{often}"

    def statistic(self, values: Float[np.ndarray, " draw"], errors: float = 0.0) -> float:
        """What is compared with the bound, moved to the unsafe side by this many standard errors."""
        if self.chance is None:
            return float(values.mean() + self.sign * errors * values.std() / math.sqrt(len(values)))
        share = self.chance + errors * math.sqrt(self.chance * (1 - self.chance) / len(values))
        return self.sign * float(np.sort(self.sign * values)[max(kept_count(share, len(values)), 1) - 1])

    def miss(self, value: float) -> float:
        return self.sign * (value - self.bound) / self.scale if math.isfinite(value) else math.inf


@dataclasses.dataclass(frozen=True)
class Goal:
    """Minimise the sum of `weights` times their terms: its mean, or its mean beyond the quantile `cvar`."""

    weights: dict[str, float]
    limits: tuple[Limit, ...] = ()
    cvar: float | None = None
    scale: float = 1.0

    @property
    def name(self) -> str:
        """The outcome that is minimised, or `objective` for a sum, a tail or a function."""
        is_plain = list(self.weights.values()) == [1] and not self.cvar
        return next(iter(self.weights)) if is_plain else OBJECTIVE

    def by_draw(self, scores: Scores) -> Float[np.ndarray, " draw"]:
        return np.sum([weight * scores[name] for name, weight in self.weights.items()], axis=0)

    def value(self, scores: Scores) -> float:
        totals = np.sort(self.by_draw(scores))[::-1]
        tail = (1 - (self.cvar or 0)) * len(totals)
        return float(totals @ np.clip(tail - np.arange(len(totals)), 0, 1) / tail)

    def missed(self, scores: Scores) -> dict[Limit, float]:
        """How far each of the search's aims is missed."""
        return {limit: limit.miss(limit.statistic(scores[limit.name]) - limit.shift) for limit in self.limits}

    def rank(self, scores: Scores, slack: float = SLACK / 4) -> tuple[float, float]:
        """Less is better: first by the limits, then by the objective."""
        violation, value = max([0.0, *self.missed(scores).values()]), self.value(scores)
        if not math.isfinite(value):
            return math.inf, math.inf
        return violation if violation > slack else 0.0, value


def kept_count(share: float, draws: int) -> int:
    return min(draws, math.ceil(share * draws - 1e-9))


def read_goal(
    model: AbstractModel, since: float, minimise: Any, limits: Any, cvar: Any, life_expectancy: Any
) -> tuple[Goal, dict[str, Term]]:
    """The goal, and the terms that it names, apart from the cost."""
    if COST in structure(model).outcomes:
        raise InputError(
            f"The model has an outcome `{COST}`, which is the name of the controls' cost. Rename it."
        )
    weights, terms = {}, {}
    if callable(minimise):
        weights, terms[OBJECTIVE] = {OBJECTIVE: 1.0}, Term(OBJECTIVE, "function", function=minimise)
    elif isinstance(minimise, str):
        weights = {minimise: 1.0}
    elif isinstance(minimise, Mapping):
        weights = {name: checks.number(weight, f"minimise.{name}") for name, weight in minimise.items()}
    if not any(weights.values()):
        raise InputError(
            '`minimise` must be an outcome, "cost", weights such as {deaths = 1, cost = 500}, or a '
            f"function of a run, but is {minimise!r}."
        )
    if not isinstance(limits := limits or {}, Mapping):
        raise InputError(f"`limits` must be a table such as {{peak_icu = 960}}, but is {limits!r}.")
    found, limits = [], _by_label(limits, model)
    for name, given in limits.items():
        if "function" in given:
            if not callable(given["function"]) or name in (COST, OBJECTIVE, *structure(model).outcomes):
                raise InputError(f"`limits.{name}.function` must be a Python function, under a new name.")
            terms[name] = Term(name, "function", function=given["function"])
        found += _limits(name, given)
    for name in (*weights, *limits):
        if name != COST and name not in terms:
            terms[name] = named_term(name, model, since, life_expectancy)
    for limit in found:
        if limit.sign < 0 and limit.name in terms and terms[limit.name].kind == "series":
            raise InputError(
                f"`{limit.name}` is a series, which takes only `at_most`. Limit an outcome instead."
            )
    return Goal(weights, tuple(found), None if cvar is None else checks.level(cvar, "cvar")), terms


def _by_label(limits: Mapping[str, Any], model: AbstractModel) -> dict[str, dict[str, Any]]:
    """Each limit as a table, with one for each label where it has `by`, and its bounds in people."""
    found, axes = {}, structure(model).axes
    for key, given in limits.items():
        where, (source, text) = f"limits.{key}", split_entry(str(key))
        given = given if isinstance(given, Mapping) else {"at_most": checks.number(given, where)}
        given = checks.table(given, ("at_most", "at_least", "chance", "function", "by", "per_person"), where)
        by, per_person = given.pop("by", []), given.pop("per_person", False)
        if not isinstance(per_person, bool):
            raise InputError(f"`{where}.per_person` must be true or false, but is {per_person!r}.")
        each = {key: given}
        if by or per_person:
            if "function" in given or source == COST:
                raise InputError(f"`{where}` is one number. Remove its `by` and `per_person`.")
            groups = label_groups(axes, named_labels(source, text, axes), by, where)
            each = {
                entry_name(source, labels): _scaled(given, people if per_person else 1.0, where)
                for labels, people in zip(groups, people_in(groups, model), strict=True)
            }
        if twice := [name for name in each if name in found]:
            raise InputError(f"`{twice[0]}` is limited twice in `limits`. Name it once.")
        found |= each
    return found


def _scaled(given: dict[str, Any], factor: float, where: str) -> dict[str, Any]:
    sides = given.keys() & {"at_most", "at_least"}
    return given | {side: factor * checks.number(given[side], f"{where}.{side}") for side in sides}


def _limits(name: str, given: Mapping[str, Any]) -> list[Limit]:
    label = f"limits.{name}"
    chance = checks.level(given["chance"], f"{label}.chance") if "chance" in given else None
    sides = {1: "at_most", -1: "at_least"}
    bounds = {
        sign: checks.number(given[key], f"{label}.{key}") for sign, key in sides.items() if key in given
    }
    if not bounds:
        raise InputError(f"`{label}` needs `at_most` or `at_least`.")
    if len(bounds) == 2 and bounds[-1] > bounds[1]:
        raise InputError(f"`{label}` has `at_least` above `at_most`. Swap them.")
    return [Limit(name, bound, sign, chance, scale=abs(bound) or 1.0) for sign, bound in bounds.items()]
