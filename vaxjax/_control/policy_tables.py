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
from .assessment.limit_verdicts import Verdict, judged
from .assessment.replay import Replay
from .problem.abstract_rollout import AbstractRollout
from .problem.controls import Control
from .problem.decisions import COST, Levers, Position
from .problem.goal import Goal

# The names that the tables and arrays of a policy use themselves.
_OF_POLICIES = ("day", "date", "policy")
_OF_TRADE_OFFS = ("point", COST, "harm", "feasible")


def _apart(name: str, taken: Sequence[str] = _OF_POLICIES) -> str:
    return f"{name} (control)" if name in taken else name


def _day_column(days: np.ndarray) -> np.ndarray:
    return days.astype(int) if (days % 1 == 0).all() else days


def controls_table(levers: Levers, x: Position) -> pd.DataFrame:
    """A row for each day on which anything changes. A cell is empty before its control starts."""
    days, columns = np.unique(np.concatenate([lever.days for lever in levers.members])), {}
    for lever, part in levers.parts(x):
        period = np.searchsorted(lever.days, days, "right") - 1
        for name, values in lever.shown(part).items():
            columns[_apart(name)] = np.where(period >= 0, values[period], np.nan)
    return pd.DataFrame({"day": _day_column(days), **columns})


def targets(
    rollout: AbstractRollout, days: np.ndarray, replayed: Replay, model: AbstractModel
) -> tuple[pd.DataFrame, xr.Dataset]:
    """The coverage to reach by the end of each period. `days` also has the first period's start."""
    labels = {"day": _day_column(days)} | {name: list(labels) for name, labels in rollout.axes.items()}
    coverage, people = rollout.coverage(replayed.made, days), (tuple(rollout.axes), rollout.population)
    dataset = xr.Dataset({"coverage": (tuple(labels), coverage), "population": people}, labels)
    table, dates = dataset["coverage"][1:].to_dataframe().reset_index(), None
    if model.origin is not None:
        ends = table["day"].to_numpy().astype("timedelta64[D]")
        dates = (np.datetime64(model.origin) + ends).astype("datetime64[s]")
    table.insert(1, "date", dates)
    return table, dataset


def outcomes_row(replayed: Replay, goal: Goal, is_sample: bool) -> dict[str, Any]:
    """`objective` is what is minimised: a weighted sum, a function, or a tail's mean."""
    kept = all(judged(limit, replayed.scores, is_sample).kept for limit in goal.limits)
    solved = np.isfinite(goal.by_draw(replayed.scores))
    scores = {name: values[solved] for name, values in replayed.scores.items()}
    return replayed.outcomes | {goal.name: goal.value(scores) if solved.any() else np.nan, "feasible": kept}


def controls_data(levers: Levers, policies: Mapping[str, Position], end: int) -> xr.Dataset:
    """Each control under each policy, by period."""
    tables = [controls_table(levers, x) for x in policies.values()]
    declared, variables = specs(type(levers.model)), {}
    controls = [lever for lever in levers.members if isinstance(lever, Control)]
    for name in dict.fromkeys(control.names[0] for control in controls):
        own = [control for control in controls if control.names[0] == name]
        also = dict.fromkeys(other for control in own for other in control.names[1:])
        about = {"units": declared[name].unit, "long_name": declared[name].doc, "also": ", ".join(also)}
        levels = np.array([table[[_apart(control.keys[0]) for control in own]] for table in tables])
        if own[0].labels:
            labels = {f"{name}_label": [", ".join(control.labels.values()) for control in own]}
            variables[_apart(name)] = xr.DataArray(levels, labels, ("policy", "day", *labels), attrs=about)
        else:
            variables[_apart(name)] = (("policy", "day"), levels[..., 0], about)
    return xr.Dataset(variables, {"policy": list(policies), "day": tables[0]["day"].to_numpy()}, {"end": end})


def paths_data(study: Study, goal: Goal, replays: Mapping[str, Replay]) -> xr.Dataset:
    """The series that the goal is about, and the main totals, under each policy."""
    model, plan, limits = study.levers.model, study.plan, {}
    parts, first = structure(model), next(iter(replays.values())).trajectories
    named = {}
    for name, term in study.terms.items():
        peak = term.peak(model, plan)
        named[name] = peak.quantity if peak else term.source or name
    for limit in goal.limits:
        is_whole = limit.name in named and not study.terms[limit.name].axes
        if is_whole and isinstance(series := named[limit.name], str) and series not in parts.cumulative:
            limits[series] = {"limit": limit.bound, "limited": limit.name}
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


def trade_off(
    study: Study, traced: Sequence[tuple[Goal, Position]], goal: Goal, answer: Replay
) -> tuple[pd.DataFrame, xr.Dataset]:
    """The curve as a table, and with each point's policy."""
    levers = study.levers
    table = pd.DataFrame([outcomes_row(study.replayed(x), its, study.is_sample) for its, x in traced])
    table = table.reindex(columns=list(dict.fromkeys([COST, goal.name, *table])))
    outcome = structure(levers.model).outcomes.get(goal.name)
    unit = outcome.unit.replace("people", people_unit(levers.model)) if outcome else ""
    about = {"units": unit, "name": goal.name, "chosen": goal.value(answer.scores)}
    policies = [controls_table(levers, x) for _, x in traced]
    variables: dict[str, Any] = {
        COST: ("point", table[COST].to_numpy(), {"chosen": answer.outcomes[COST]}),
        "harm": ("point", table[goal.name].to_numpy(), about),
        "feasible": ("point", table["feasible"].to_numpy(int)),
    }
    for name in policies[0].columns[1:]:
        levels = np.array([policy[name] for policy in policies])
        # A slash in a label would start a group of the netCDF file.
        variables[_apart(name, _OF_TRADE_OFFS).replace("/", "|")] = (("point", "day"), levels)
    return table, xr.Dataset(variables, {"day": policies[0]["day"].to_numpy()})


def limits_table(verdicts: Sequence[Verdict], prices: Sequence[float]) -> pd.DataFrame:
    """A price means nothing for a limit that is not kept."""
    prices_kept = [price if verdict.kept else None for verdict, price in zip(verdicts, prices, strict=True)]
    columns = {
        "name": [verdict.limit.name for verdict in verdicts],
        "side": ["at_most" if verdict.limit.sign > 0 else "at_least" for verdict in verdicts],
        "limit": [verdict.limit.bound for verdict in verdicts],
        "chance": [verdict.limit.chance for verdict in verdicts],
        "value": [verdict.value for verdict in verdicts],
        "share_within": [verdict.within for verdict in verdicts],
        "kept": [verdict.kept for verdict in verdicts],
        "binding": [bool(price) for price in prices_kept],
        "shadow_price": prices_kept,
    }
    return pd.DataFrame(columns, dtype=None if verdicts else object)
