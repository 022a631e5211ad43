"""An optimised policy as a `Record`."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from ..._control.optimise import optimise
from ..._control.policy import Policy
from ..._control.problem.goal import OBJECTIVE
from ..._control.problem.terms import YEARS_LOST
from ..._errors import InputError
from ..._model.allocation_table import as_table
from ..._model.by_label import split_entry
from ..._model.labelled import people_unit
from ..._types import Progress, no_progress
from ...scenario import Scenario
from ...scenario._from_python import scenario_of
from ...scenario._parameters import written
from ...scenario._settings import OptimiseTable
from ...scenario._table import fault
from ..record import Record
from ..summary import findings, make_record, trajectory_table


def optimise_scenario(scenario: Scenario, progress: Progress = no_progress) -> Record:
    """What `vaxjax optimise` does."""
    settings = scenario.settings
    if settings.stochastic:
        raise fault(scenario.label, "stochastic", "A policy is optimised on the equations. Remove this key.")
    top = {"tolerance": settings.tolerance, "seed": settings.seed, "forecast": bool(settings.forecast)}
    table = scenario.table("optimise").model_dump() | {"days": scenario.days}
    try:
        policy = optimise(scenario.model, posterior=scenario.posterior, progress=progress, **top, **table)
    except InputError as error:
        raise fault(scenario.label, "optimise", error) from error
    chosen = {name: written(getattr(policy.model, name)) for name in policy._parameters}
    document = scenario.document | {"parameters": scenario.document["parameters"] | chosen}
    document |= as_table(policy.model)
    return _result(dataclasses.replace(scenario, model=policy.model, document=document), policy)


def from_python(policy: Policy) -> Record:
    asked = policy._asked
    table = {key: asked[key] for key in OptimiseTable.model_fields if asked[key] is not None}
    reasons = [
        f"`{key}` holds a Python object, so only `vaxjax run` can replay the policy, and not its search."
        for key in table
        if _has_object(table[key])
    ]
    keys = {key: asked[key] for key in ("days", "tolerance", "seed")}
    keys["forecast"] = asked["forecast"] or None
    keys["optimise"] = {key: value for key, value in table.items() if not _has_object(value)}
    return _result(scenario_of(policy.model, keys, reasons, policy._posterior), policy)


def _has_object(value: Any) -> bool:
    return any(map(_has_object, value.values())) if isinstance(value, Mapping) else callable(value)


def _result(scenario: Scenario, policy: Policy) -> Record:
    tables = {
        "policy": policy.controls,
        "targets": policy.targets,
        "comparison": policy.comparison,
        "trade_off": policy.trade_off,
        "trajectory": trajectory_table(policy.data["trajectory"]),
    }
    tables |= {
        name: it.to_dataframe().reset_index() for name, it in policy.data.items() if name.startswith("rule_")
    }
    comparison = {row.pop("policy"): row for row in policy.comparison.to_dict("records")}
    diagnostics = {name: value for name, value in policy.diagnostics.items() if name != "alerts"}
    return make_record(
        scenario,
        "optimise",
        **findings(policy, diagnostics=diagnostics),
        tables={name: table for name, table in tables.items() if table is not None},
        data=policy.data,
        definitions=_definitions(policy),
        extra={"limits": policy.limits.to_dict("records"), "comparison": comparison}
        | ({"quantiles": policy.quantiles} if policy.quantiles else {}),
    )


def _definitions(policy: Policy) -> dict[str, dict[str, str]]:
    series = policy.data["trajectory"]
    peaks = {
        name: {
            "unit": series[name].attrs["units"],
            "doc": f"The highest `{name}` once the policy has started.",
        }
        for name in policy.outcomes
        if name in series and not series[name].attrs["cumulative"]
    }
    years = "years" if people_unit(policy.model) == "people" else "years a person"
    own = {
        "cost": {"unit": "", "doc": "The controls' cost, as a mean over time."},
        OBJECTIVE: {"unit": "", "doc": f"What was minimised: {_objective(policy._asked)}."},
        YEARS_LOST: {"unit": years, "doc": "Deaths, each times the years left at that age."},
    }
    found = peaks | {name: meaning for name, meaning in own.items() if name in policy.outcomes}
    for name in policy.outcomes:
        source, labels = split_entry(name)
        if labels and source == YEARS_LOST:
            found[name] = own[source] | {"doc": f"{own[source]['doc'][:-1]}, in {labels[0]}."}
        elif labels and source in series:
            what = "The total of" if series[source].attrs["cumulative"] else "The highest"
            found[name] = {"unit": series[source].attrs["units"], "doc": f"{what} `{source}` in {labels[0]}."}
    return found


def _objective(asked: Mapping[str, Any]) -> str:
    given = asked["minimise"]
    if isinstance(given, Mapping):
        text = " + ".join(f"{weight:g} * {name}" for name, weight in given.items()).replace("+ -", "- ")
    else:
        text = given if isinstance(given, str) else "a Python function"
    tail = asked["cvar"] and f", as a mean over the worst {100 * (1 - asked['cvar']):.3g}% of draws"
    return text + (tail or "")
