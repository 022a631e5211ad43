"""From the best fixed plan to tuned rules, and the `Policy` that reports them beside it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..._model.rule import Rule, level_series
from ..._types import Progress
from .. import policy_tables as tables
from ..assemble import CONSTANT, NOTHING, OPTIMISED, general_notes, jumps_missed, search_alerts
from ..assessment.cross_check import Study
from ..assessment.horizon import DRAWS_AHEAD, look_ahead
from ..assessment.limit_verdicts import judged
from ..assessment.replay import Replay
from ..best_policy import Answer
from ..policy import Policy
from ..problem.controls import Control
from ..problem.goal import SLACK
from ..search.lagrangian import Found
from ..search.tiers import ladders
from .closed_loop import ClosedLoop
from .foresight import foreseen
from .reaction import Reaction
from .tuning import Tuner

FIXED, KNOWING = "best fixed plan", "knowing the parameters"


def reacting_policy(
    study: Study, fixed: Answer, reactions: Sequence[Reaction], asked: dict[str, Any], progress: Progress
) -> Policy:
    levers, plan, unseen = study.levers, fixed.problem.kernel.plan, study.unseen
    goal = fixed.problem.goal
    planned = _best_plan(study, fixed)
    positions = {FIXED: planned.x, CONSTANT: fixed.constant.x, NOTHING: levers.idle}
    positions = {name: levers.tidied(x) for name, x in positions.items()}
    loop = ClosedLoop(study, reactions, plan, positions[FIXED])
    tuned = Tuner(loop, goal, planned.scores, fixed.problem.scores(levers.idle), asked["seed"]).tuned(
        progress
    )
    progress("Replaying", 0, 1)
    best, went = loop.replayed(tuned.setting, unseen), loop.positions(tuned.setting, unseen)
    replays = {OPTIMISED: best} | {name: study.replayed(x) for name, x in positions.items()}
    rows = {name: tables.outcomes_row(each, goal, study.is_sample) for name, each in replays.items()}
    verdicts = [judged(limit, best.scores, study.is_sample and tuned.is_reachable) for limit in goal.limits]
    rows[OPTIMISED]["feasible"] = feasible = all(verdict.kept for verdict in verdicts)
    progress("Replaying", 1, 1)
    about: dict[str, Any] = {}
    if study.draws and unseen:
        progress("Planning for known parameters", 0, 1)
        known, is_kept, count = foreseen(loop, tuned.setting, fixed.problem, goal, unseen, best.scores)
        rows[KNOWING] = known | {"feasible": is_kept}
        progress("Planning for known parameters", 1, 1)
        about = {"draws": len(study.draws.seen), "test_draws": len(unseen), "held_out": study.draws.is_split}
        about["known_draws"] = count
    beyond, alerts = look_ahead(study, goal, np.nan_to_num(went[:DRAWS_AHEAD]), plan.step, best)
    alerts += search_alerts(study, feasible and not tuned.converged, tuned.error)
    jumps = jumps_missed(study, positions[FIXED])
    diagnostics = {
        "feasible": feasible,
        "converged": tuned.converged and not jumps,
        "minimised": goal.name,
        "search_step_days": plan.step,
        "search_error": tuned.error,
        **about,
        "beyond_horizon": beyond,
        "alerts": alerts,
        "replay": best.made.diagnostics,
    }
    notes = [verdict.complaint(True) for verdict in verdicts if verdict.is_close_call]
    notes += [*_notes(loop, rows, goal.name), *general_notes(study, goal, asked)]
    notes += [it for it in best.made.warnings if not (asked["forecast"] and "holds its last value" in it)]
    problems = [*jumps, *best.problems, *(it.complaint(tuned.is_reachable) for it in verdicts if not it.kept)]
    model, typical = loop.model_at(tuned.setting), np.nanmedian(went, axis=0)
    data = {
        "trajectory": best.trajectories,
        "controls": tables.controls_data(
            levers, {OPTIMISED: typical, FIXED: positions[FIXED]}, study.plan.end
        ),
        "paths": tables.paths_data(
            study, goal, {name: replays[name] for name in (OPTIMISED, FIXED, NOTHING)}
        ),
    }
    for name in (reaction.control.names[0] for reaction in reactions):
        data[f"rule_{name}"] = _rule_data(name, getattr(model, name), best)
    order = [name for name in (OPTIMISED, FIXED, KNOWING, CONSTANT, NOTHING) if name in rows]
    comparison = pd.DataFrame([{"policy": name, **rows[name]} for name in order])
    return Policy(
        model=model,
        outcomes={name: value for name, value in rows[OPTIMISED].items() if name != "feasible"},
        quantiles=getattr(best.made, "quantiles", {}),
        undefined=best.made.undefined,
        controls=tables.controls_table(levers, typical),
        targets=None,
        limits=tables.limits_table(verdicts, tuned.prices),
        comparison=comparison,
        trade_off=None,
        diagnostics=diagnostics,
        warnings=tuple(note for note in dict.fromkeys([*alerts, *notes]) if note not in problems),
        problems=tuple(problems),
        data=data,
        _asked={name: value for name, value in asked.items() if name != "posterior"},
        _parameters=tuple(levers.names),
        _posterior=asked["posterior"],
    )


def _best_plan(study: Study, fixed: Answer) -> Found:
    """A constant policy is a fixed plan too, and can be the better once its limits hold on more draws."""
    goal = fixed.problem.goal

    def rank(found: Found) -> tuple[float, float]:
        misses = [limit.miss(value) for limit, value in study.standing(fixed.problem, found.x, 0.0).items()]
        return max([SLACK, *misses]), goal.value(found.scores)

    is_cheaper = goal.value(fixed.constant.scores) < goal.value(fixed.best.scores)
    return (
        min(fixed.best, fixed.constant, key=rank) if is_cheaper and not ladders(study.levers) else fixed.best
    )


def _rule_data(name: str, rule: Rule, replayed: Replay) -> xr.Dataset:
    """The table, with all that is needed to follow it."""
    given = rule.settings()
    about = {
        key: np.asarray(given[key]).tolist()
        for key in given.keys() - {"figures", "growths", "table", "earlier"}
    }
    series = replayed.trajectories.get(rule.react_to)
    about |= {"parameter": name, "levels": level_series(name)}
    about |= {"is_total": int(series.attrs["cumulative"]) if series is not None else 0}
    about |= {"units": series.attrs["units"] if series is not None else ""}
    labels = {"figure": np.asarray(rule.figures), "growth": np.asarray(rule.growths)}
    return xr.Dataset({"entry": (tuple(labels), np.asarray(rule.table))}, labels, dict(sorted(about.items())))


def _notes(loop: ClosedLoop, rows: dict[str, dict[str, Any]], aim: str) -> list[str]:
    ours, theirs, notes = rows[OPTIMISED], rows[FIXED], []
    if theirs["feasible"] and not (ours["feasible"] and ours[aim] <= theirs[aim]):
        notes.append(
            "The best fixed plan does better than the rule found. A rule is the same at every review, and "
            "cannot go by the date. Remove `react_to` to get that plan."
        )
    for lever in loop.study.levers.members:
        if (
            isinstance(lever, Control)
            and lever.tiers is not None
            and all(lever is not it.control for it in loop.reactions)
        ):
            notes.append(
                f"`{lever.keys[0]}` has tiers and does not react, so it is as in the best fixed plan."
            )
    return notes
