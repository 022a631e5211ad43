"""The part of an optimiser's report that is about rules."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..._results.record import Record
from .._story import Table, readable, when

FIXED, KNOWING = "best fixed plan", "knowing the parameters"


def rule_table(result: Record, rule: xr.Dataset) -> Table:
    about = rule.attrs
    name, every = about["parameter"].replace("_", " "), about["every_days"]
    low, high = about["bounds"]
    places = max(0, 3 - round(np.log10(high - low)))
    changes = [
        f"{100 * (growth - 1):+.3g}%" if growth != 1 else "Steady" for growth in rule["growth"].to_numpy()
    ]
    figures = [readable(figure) for figure in rule["figure"].to_numpy()]
    figures[0], figures[-1] = f"{figures[0]} or less", f"{figures[-1]} or more"
    frame = pd.DataFrame(rule["entry"].to_numpy(), columns=changes).map(lambda it: f"{it:+,.{places}f}")
    signal = f"{about['react_to'].replace('_', ' ')}{f' in {every} days' if about['is_total'] else ''}"
    frame.insert(0, f"Latest {signal}", figures)
    kept = {0: "The new level is the entry", 1: "Add the entry to the level in force"}
    delay = f"that is {about['delay_days']:g} days old" if about["delay_days"] else "for that day"
    limits = f"Stay between {low:g} and {high:g}"
    limits += f", and change by at most {about['max_change']:g}" if "max_change" in about else ""
    if "tiers" in about:
        limits += f". Then take the nearest tier allowed: {', '.join(map(readable, list(about['tiers'])))}"
    steps = [
        f"Start at {about['opening']:g} on {when(about['start'], result.summary['about']['origin'])}",
        f"Every {every} days, take the figure {delay}, and its change since the last review",
        kept.get(about["keep"], f"Multiply the level in force by {about['keep']:g}, and add the entry"),
        "Read between rows and columns in proportion",
        limits,
        "Entries for figures that the draws seldom meet only carry on the pattern",
    ]
    return Table(f"The rule for {name}", frame, ". ".join(steps) + ".")


def rule_lines(result: Record, rules: list[xr.Dataset], aim: str, shown: Callable[[Any], str]) -> list[str]:
    """What reacting is worth, and what knowing more would be. `shown` words an amount of the objective."""
    name, rows = result.diagnostics["minimised"], result.summary["comparison"]
    lines = [_watches(rule.attrs) for rule in rules]
    if rules and not rows[FIXED]["feasible"]:
        lines.append("No fixed plan was found that keeps the limits.")
    ours, known = rows["optimised"][name], rows.get(KNOWING, {}).get(name)
    if ours is not None and known is not None and result.diagnostics["feasible"]:
        lines.append(
            f"Knowing the parameters in advance, with any drift, would bring {aim} to about {shown(known)}. "
            f"The gap of {shown(ours - known)} is what perfect surveillance would be worth. It is estimated "
            f"from plans for {result.diagnostics['known_draws']} draws"
            + (", without tiers." if any("tiers" in rule.attrs for rule in rules) else ".")
        )
    return lines


def _watches(about: Mapping[str, Any]) -> str:
    noise = "with reporting noise" if "noise" in about else "with no reporting noise"
    return (
        f"`{about['parameter']}` reacts to `{about['react_to']}` every {about['every_days']} days, {noise}."
    )
