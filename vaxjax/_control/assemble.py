"""From an answer to the `Policy` that reports it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._solver.jumps import missed_jumps
from . import policy_tables as tables
from .assessment.cross_check import ACCURACY, Study
from .assessment.horizon import look_ahead
from .assessment.limit_verdicts import judged
from .assessment.replay import Replay, replay
from .assessment.trade_off import harm_goal
from .best_policy import Answer
from .policy import Policy
from .problem.abstract_rollout import AbstractRollout, at_each_draw
from .problem.decisions import COST, Position
from .problem.goal import Goal

OPTIMISED, UNROUNDED, CONSTANT, NOTHING = "optimised", "before rounding", "best constant", "do nothing"


def assemble(
    study: Study, found: Answer, traced: Sequence[tuple[Goal, Position]], asked: dict[str, Any]
) -> Policy:
    levers, goal, is_sample = study.levers, found.problem.goal, study.is_sample
    positions = {OPTIMISED: found.best.x}
    if found.best is not found.smooth:
        positions[UNROUNDED] = found.smooth.x
    if len(levers.idle) > levers.columns.max() + 1:
        positions[CONSTANT] = found.constant.x
    positions = {name: levers.tidied(x) for name, x in (positions | {NOTHING: levers.idle}).items()}
    replays = {name: study.replayed(x) for name, x in positions.items()}
    x, best = positions[OPTIMISED], replays[OPTIMISED]
    rollout = next((lever for lever in levers.members if isinstance(lever, AbstractRollout)), None)
    for name, rival in (rollout.rivals(levers.model_at(x)) if rollout else {}).items():
        replays[name] = replay(rival, best.outcomes[COST], study.terms, study.plan, study.unseen)
    rows = {name: tables.outcomes_row(each, goal, is_sample) for name, each in replays.items()}
    rivals = sorted((name for name in rows if name not in positions), key=lambda name: rows[name][goal.name])
    is_reachable = not goal.rank(found.best.scores)[0]
    verdicts = [judged(limit, best.scores, is_sample and is_reachable) for limit in goal.limits]
    rows[OPTIMISED]["feasible"] = feasible = all(verdict.kept for verdict in verdicts)
    beyond, alerts = look_ahead(study, goal, x, found.problem.kernel.plan.step)
    alerts += search_alerts(study, feasible and not found.smooth.converged, found.error)
    data = {
        "trajectory": best.trajectories,
        "controls": tables.controls_data(levers, positions, study.plan.end),
        "paths": tables.paths_data(study, goal, {name: replays[name] for name in [*positions, *rivals[:1]]}),
    }
    targets = trade_off = None
    if rollout:
        days = np.append(rollout.days, study.plan.end)
        targets, data["targets"] = tables.targets(rollout, days, best, levers.model)
    if traced:
        trade_off, data["trade_off"] = tables.trade_off(study, traced, harm_goal(goal), best)
    jumps = jumps_missed(study, x)
    diagnostics = {
        "feasible": feasible,
        "converged": found.smooth.converged and not jumps,
        "minimised": goal.name,
        **_about_search(study, found, replays),
        "beyond_horizon": beyond,
        "alerts": alerts,
        "replay": best.made.diagnostics,
    }
    notes = [verdict.complaint(True) for verdict in verdicts if verdict.is_close_call]
    notes += general_notes(study, goal, asked)
    notes += [
        note for note in best.made.warnings if not (asked["forecast"] and "holds its last value" in note)
    ]
    problems = [
        *jumps,
        *best.problems,
        *(verdict.complaint(is_reachable) for verdict in verdicts if not verdict.kept),
    ]
    if UNROUNDED in rows and rows[UNROUNDED]["feasible"] and not feasible:
        problems.append("The limits can be kept without tiers. Add tiers, or shorten the periods.")
    return Policy(
        model=levers.model_at(x),
        outcomes={name: value for name, value in rows[OPTIMISED].items() if name != "feasible"},
        quantiles=getattr(best.made, "quantiles", {}),
        undefined=best.made.undefined,
        controls=tables.controls_table(levers, x),
        targets=targets,
        limits=tables.limits_table(verdicts, [found.smooth.price(limit, goal) for limit in goal.limits]),
        comparison=pd.DataFrame([{"policy": name, **row} for name, row in rows.items()]),
        trade_off=trade_off,
        diagnostics=diagnostics,
        warnings=tuple(note for note in dict.fromkeys([*alerts, *notes]) if note not in problems),
        problems=tuple(problems),
        data=data,
        _asked={name: value for name, value in asked.items() if name != "posterior"},
        _parameters=(*levers.names, *(rollout.settings(levers.model) if rollout else ())),
        _posterior=asked["posterior"],
    )


def jumps_missed(study: Study, x: Position) -> list[str]:
    """A search can come to rest where no jump is crossed, so some constant policies are looked at too."""
    levers = study.levers
    models = [levers.model_at(at) for at in (x, *(np.full(len(x), level) for level in (0.1, 0.5, 0.9)))]
    if study.draws:
        models = [each for model in models for each in at_each_draw(model, study.draws.searched.thinned(4))]
    watched = [term.source or term.name for term in study.terms.values()]
    missed = missed_jumps(models, study.plan, levers.names, watched=watched)
    return [f"{sentence} Until then, the policy is not to be trusted." for sentence in missed]


def _about_search(study: Study, found: Answer, replays: dict[str, Replay]) -> dict[str, Any]:
    goal, reached = found.problem.goal, np.array(found.reached)
    about: dict[str, Any] = {
        "starts": len(reached),
        "starts_within_1_percent": int(np.sum(reached <= reached.min() + 0.01 * abs(reached.min()))),
        "search_step_days": found.problem.kernel.plan.step,
        "search_error": found.error,
    }
    if UNROUNDED in replays:
        about["rounding_cost"] = goal.value(replays[OPTIMISED].scores) - goal.value(replays[UNROUNDED].scores)
    if study.draws:
        about |= {"draws": len(study.draws.searched), "test_draws": len(study.draws.unseen)}
        about |= {"held_out": study.draws.is_split}
        if CONSTANT in replays:
            ours, theirs = (goal.by_draw(replays[name].scores) for name in (OPTIMISED, CONSTANT))
            about["share_better_than_constant"] = float(np.mean(ours < theirs))
    return about


def search_alerts(study: Study, stopped_early: bool, error: float) -> list[str]:
    """The warnings that Python raises as well."""
    alerts = []
    if stopped_early:
        alerts.append(
            "The search stopped before it converged. The numbers stand, but a better policy may exist."
        )
    if error > 4 * ACCURACY:
        alerts.append("The search's solver was inaccurate at every step tried, so a better policy may exist.")
    if study.draws and not study.draws.seen.converged:
        alerts.append("The fit did not converge, so its draws and these results are not to be trusted.")
    return alerts


def general_notes(study: Study, goal: Goal, asked: dict[str, Any]) -> list[str]:
    notes, draws = [], study.draws
    if draws and not draws.is_split:
        notes.append(
            f"There are too few draws ({len(draws.seen)}) to hold any out, so the policy is judged on those "
            "that it was optimised on."
        )
    for limit in goal.limits:
        if draws and limit.chance and len(draws.seen) * (1 - limit.chance) < 5:
            notes.append(
                f"{len(draws.seen)} draws are too few to vouch for the limit of {limit.text}. Draw more."
            )
    if asked["forecast"] and draws:
        notes.append(
            f"After day {draws.seen.last_day:g}, the drift in {', '.join(draws.seen.walks)} keeps walking."
        )
    if any(term.weights for term in study.terms.values()) and asked["life_expectancy"] is None:
        notes.append(
            "Years of life lost assume a standard mortality curve, with a life expectancy at birth of 80. "
            "Set `life_expectancy` to use the region's own."
        )
    return notes
