"""What happens when the controls end. An optimiser will gladly push a wave just past the last day."""

import dataclasses
from typing import Any

import numpy as np

from ..._model.structure import structure
from ..._solver.plan import MAX_DAYS, Plan
from ..._solver.run import Run
from ..._uncertainty.posterior import Posterior
from ..problem.decisions import SPENT, Position
from ..problem.goal import Goal, Scores
from ..problem.terms import Term
from ..search.kernel import Kernel, tops
from .cross_check import Study
from .replay import Replay

DRAWS_AHEAD = 32
_NOTABLE = 0.05


def _watched(study: Study, goal: Goal) -> tuple[list[str], list[str]]:
    """The totals and the peaks that a policy might put off."""
    model, plan = study.levers.model, study.plan
    outcomes = structure(model).outcomes
    is_closed = [term.kind == "outcome" and outcomes[name].closed_form for name, term in study.terms.items()]
    if is_closed and all(is_closed):
        return [], []
    harms = [name for name, weight in goal.weights.items() if weight > 0]
    harms += [limit.name for limit in goal.limits if limit.sign > 0]
    totals = [name for name in harms if name in outcomes and outcomes[name].cumulative]
    totals += [
        name
        for name in harms
        if name in study.terms and study.terms[name].axes and study.terms[name].kind == "total"
    ]
    totals = totals or [name for name in ("deaths", "infections") if name in outcomes][:1]
    harmful = [study.terms[name] for name in harms if name in study.terms]
    peaks = [term.name for term in harmful if term.kind == "series" or term.peak(model, plan)]
    return totals, peaks


def scores_ahead(study: Study, goal: Goal, x: np.ndarray, step: float) -> Scores:
    """What is watched, after as long again."""
    totals, peaks = _watched(study, goal)
    terms = [study.terms.get(name, Term(name)) for name in dict.fromkeys([*totals, *peaks])]
    return _lifted(study, x, terms, dataclasses.replace(study.plan, end=_later_end(study.plan), step=step))


def _later_end(plan: Plan) -> int:
    return min(2 * plan.end - max(plan.start, 0), MAX_DAYS)


def look_ahead(
    study: Study, goal: Goal, x: np.ndarray, step: float, replayed: Replay | None = None
) -> tuple[dict[str, Any], list[str]]:
    """The totals and limited peaks after as long again, and a warning for each that the policy puts off.

    For rules, `x` has a row for each of the first unseen draws, and `replayed` is their replay.
    """
    (totals, peaks), plan, end = _watched(study, goal), study.plan, _later_end(study.plan)
    if not (terms := list(dict.fromkeys([*totals, *peaks]))):
        return {}, []
    later, idle = (scores_ahead(study, goal, position, step) for position in (x, study.levers.idle))
    replayed = replayed or study.replayed(x)
    now, idle_now = (_scores_now(each, terms) for each in (replayed, study.replayed(study.levers.idle)))
    facts: dict[str, Any] = {"day": end}
    warnings = []
    lead = f"The policy may only push a wave past the horizon, day {plan.end}. "
    lead += (
        "If the controls end then,"
        if any(lever.after_the_end() for lever in study.levers.members)
        else "Even if it carries on,"
    )
    for name in terms:
        # A few draws give the growth, and the replay gives the level that it starts from.
        before, sampled = replayed.outcomes[name], now[name].mean()
        facts[name] = after = float(later[name].mean() * (before / sampled if sampled else 1))
        anyway = max(idle[name].mean() - idle_now[name].mean(), 0) if name in totals else 0
        ceiling = max(
            [before, *(limit.bound for limit in goal.limits if limit.name == name and name in peaks)]
        )
        if not np.isfinite(after):
            warnings.append(
                f"`{name}` could not be worked out past the horizon, so a later wave is not ruled out."
            )
        elif after - ceiling - anyway > _NOTABLE * abs(ceiling) and before:
            growth = f"by {after / before - 1:.0%}" if after / before < 10 else "more than tenfold"
            warnings.append(
                f"{lead} `{name}` grows {growth} by day {end}, from {before:,.4g} to "
                f"{after:,.4g}. Raise `days` to plan for that."
            )
    return facts, warnings


def _scores_now(replayed: Replay, terms: list[str]) -> Scores:
    own = replayed.made.outcomes if isinstance(replayed.made, Run) else replayed.made.draws
    return {name: np.ravel({**own, **replayed.scores}[name])[:DRAWS_AHEAD] for name in terms}


def _lifted(study: Study, x: np.ndarray, terms: list[Term], further: Plan) -> Scores:
    """Controls by period go back to idle at the horizon. A constant one, or a rollout, carries on."""

    def scores(x: Position, draws: Posterior | None) -> Scores:
        model = study.levers.lifted(x, study.plan.end)
        return tops(Kernel(model, terms, further).read({SPENT: np.zeros(())}, draws))

    if x.ndim > 1:
        each = [scores(row, study.unseen and study.unseen.take(np.array([at]))) for at, row in enumerate(x)]
        return {name: np.concatenate([found[name] for found in each]) for name in each[0]}
    draws = study.unseen and study.unseen.take(np.arange(min(DRAWS_AHEAD, len(study.unseen))))
    return scores(x, draws)
