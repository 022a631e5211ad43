"""A policy and its replays as tables and labelled arrays."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._model.labelled import people_unit
from .._model.model import AbstractModel
from .._model.parameter import specs
from .._model.structure import structure
from .assessment.cross_check import Study
from .assessment.limit_verdicts import judged
from .assessment.replay import Replay
from .problem.controls import Control
from .problem.decisions import COST, Levers, Position
from .problem.goal import Goal
from .problem.terms import peak_behind

LIMIT_COLUMNS = [
    "name",
    "side",
    "limit",
    "chance",
    "value",
    "share_within",
    "kept",
    "binding",
    "shadow_price",
]


def dated(days: Any, model: AbstractModel) -> dict[str, Any]:
    days = np.asarray(days)
    columns = {"day": days.astype(int) if (days % 1 == 0).all() else days}
    if model.origin is not None:
        columns["date"] = (np.datetime64(model.origin) + days.astype("timedelta64[D]")).astype(
            "datetime64[s]"
        )
    return columns


def controls_table(levers: Levers, x: Position) -> pd.DataFrame:
    """A row for each day on which anything changes. A cell is empty before its control starts."""
    days, columns = np.unique(np.concatenate([lever.days for lever in levers.members])), {}
    for lever, part in levers.parts(x):
        period = np.searchsorted(lever.days, days, "right") - 1
        for name, values in lever.shown(part).items():
            columns[name] = np.where(period >= 0, values[period], np.nan)
    return pd.DataFrame({"day": dated(days, levers.model)["day"], **columns})


def targets(days: np.ndarray, coverage: np.ndarray, model: AbstractModel) -> tuple[pd.DataFrame, xr.Dataset]:
    """The coverage to reach by the end of each period. `days` also has the first period's start."""
    ages, when = list(model.ages or ()), dated(days, model)
    columns = {
        name: np.repeat(when[name][1:], len(ages)) if name in when else None for name in ("day", "date")
    }
    table = pd.DataFrame(columns | {"age": ages * (len(days) - 1), "coverage": coverage[1:].ravel()})
    return table, xr.Dataset({"coverage": (("day", "age"), coverage)}, {"day": when["day"], "age": ages})


def outcomes_row(replayed: Replay, goal: Goal, is_sample: bool) -> dict[str, Any]:
    """`objective` is what is minimised: a weighted sum, a function, or a tail's mean."""
    kept = all(judged(limit, replayed.scores, is_sample).kept for limit in goal.limits)
    solved = np.isfinite(goal.by_draw(replayed.scores))
    value = (
        goal.value({name: values[solved] for name, values in replayed.scores.items()})
        if solved.any()
        else np.nan
    )
    return replayed.outcomes | {goal.name: value, "feasible": kept}


def controls_data(levers: Levers, policies: Mapping[str, Position], end: int) -> xr.Dataset:
    """Each control under each policy, by period."""
    tables = [controls_table(levers, x) for x in policies.values()]
    declared, variables = specs(type(levers.model)), {}
    for lever in levers.members:
        if isinstance(lever, Control):
            spec = declared[lever.names[0]]
            about = {"units": spec.unit, "long_name": spec.doc, "also": ", ".join(lever.names[1:])}
            variables[spec.name] = (
                ("policy", "day"),
                np.array([table[spec.name] for table in tables]),
                about,
            )
    return xr.Dataset(variables, {"policy": list(policies), "day": tables[0]["day"].to_numpy()}, {"end": end})


def paths_data(study: Study, goal: Goal, replays: Mapping[str, Replay]) -> xr.Dataset:
    """The series that the goal is about, and the main totals, under each policy."""
    model, plan, limits = study.levers.model, study.plan, {}
    parts, first = structure(model), next(iter(replays.values())).trajectories
    named = {}
    for name, term in study.terms.items():
        peak = peak_behind(model, name, plan.start, plan.end) if term.kind == "outcome" else None
        named[name] = peak.quantity if peak else term.source or name
    for limit in goal.limits:
        if (
            limit.name != COST
            and isinstance(named[limit.name], str)
            and named[limit.name] not in parts.cumulative
        ):
            limits[named[limit.name]] = {"limit": limit.bound, "limited": limit.name}
    names = [
        name for name in (*named.values(), "deaths", "infections") if isinstance(name, str) and name in first
    ]
    variables = {
        name: (
            ("policy", "statistic", "day"),
            np.array([each.path(name) for each in replays.values()]),
            first[name].attrs | limits.get(name, {}),
        )
        for name in dict.fromkeys(names)
    }
    coordinates = {"policy": list(replays), "statistic": ["mean", "q05", "q95"], "day": plan.days.astype(int)}
    return xr.Dataset(
        variables, coordinates, {"origin": str(model.origin or ""), "start": study.levers.start}
    )


def trade_off_data(
    table: pd.DataFrame, goal: Goal, levers: Levers, positions: Sequence[Position], answer: Replay
) -> xr.Dataset:
    """The curve, with each point's policy."""
    outcome = structure(levers.model).outcomes.get(goal.name)
    about = {
        "units": outcome.unit.replace("people", people_unit(levers.model)) if outcome else "",
        "name": goal.name,
    }
    policies = [controls_table(levers, x) for x in positions]
    variables: dict[str, Any] = {
        COST: ("point", table[COST].to_numpy(), {"chosen": answer.outcomes[COST]}),
        "harm": ("point", table[goal.name].to_numpy(), about | {"chosen": goal.value(answer.scores)}),
        "feasible": ("point", table["feasible"].to_numpy(int)),
    }
    for name in policies[0].columns[1:]:
        variables[name] = (("point", "day"), np.array([policy[name] for policy in policies]))
    return xr.Dataset(variables, {"day": policies[0]["day"].to_numpy()})
