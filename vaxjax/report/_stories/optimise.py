"""The report of `vaxjax optimise`."""

import math
from collections.abc import Collection
from typing import Any

import pandas as pd
import xarray as xr

from ..._model.by_label import split_entry
from ..._results.record import Record
from ...plots._policy import coverage_views, group_word, policy_panels, rules_in
from .._outcomes import amount, outcomes_table, unit_of
from .._story import Story, Table, readable, when
from .rule import FIXED, KNOWING, rule_lines, rule_table

_OURS = "optimised"
_MOST_COLUMNS, _MOST_LIMITS = 7, 6
_CALLED = {"do nothing": "doing nothing", "best constant": "the best constant policy", FIXED: f"the {FIXED}"}


def tell(result: Record) -> Story:
    data = {name: group.to_dataset() for name, group in result.data.children.items()}
    targets = _targets(result, data["targets"]) if "targets" in data else []
    by_label = [_policy_by_label(result, it) for it in data["controls"].values() if it.ndim > 2]
    rules = list(rules_in(data).values())
    tables = [*(rule_table(result, rule) for rule in rules), _comparison(result), _limits(result)]
    tables += [_policy(result, rules_in(data)), *by_label, *targets, _trade_off(result)]
    aim = result.diagnostics["minimised"]
    lines = [
        *rule_lines(result, rules, _words(aim), lambda it: _amount(result, aim, it)),
        *_limit_lines(result),
    ]
    return Story(
        _finding(result),
        [
            *lines,
            *_other_harms(result),
            *_rounding(result),
            *_strategies(result),
            *_draws(result),
            *_later(result),
        ],
        policy_panels(data),
        [*(table for table in tables if table), outcomes_table(result)],
    )


def _words(name: str) -> str:
    name, labels = split_entry(name)
    words = "the objective" if name == "objective" else name.replace("_", " ").replace("icu", "ICU")
    return " in ".join([words, *labels])


def _amount(result: Record, name: str, value: Any) -> str:
    """Small shares read better per 100,000. The policy's own value decides, so that one line has one unit."""
    is_small = unit_of(result, name).startswith("share") and abs(result.outcomes[name] or 0) < 0.01
    if value is None:
        return "n/a"
    return f"{readable(1e5 * value, 3)} per 100,000" if is_small else amount(result, name, value)


def _finding(result: Record) -> str:
    name, rows = result.diagnostics["minimised"], result.summary["comparison"]
    if missed := [limit for limit in result.summary["limits"] if not limit["kept"]]:
        limit = missed[0]
        bound, value = (_amount(result, limit["name"], limit[key]) for key in ("limit", "value"))
        side = "within" if limit["side"] == "at_most" else "above"
        what = _words(limit["name"])
        return f"No policy was found that keeps {what} {side} {bound}. The closest gives {value}."
    ours = rows[_OURS][name]
    kind, rival = ("rule", FIXED) if FIXED in rows else ("policy", "best constant")
    text = f"The best {kind} found holds {_words(name)} to {_amount(result, name, ours)}"
    others = [key for key in (rival, "do nothing") if key in rows and rows[key]["feasible"]]
    against = [f"{_amount(result, name, rows[key][name])} for {_CALLED[key]}" for key in others]
    return text + (f", against {' and '.join(against)}." if against else ".")


def _main_limits(result: Record) -> list[dict[str, Any]]:
    """All limits, or of many, such as one for each place, the few that are missed or cost the most."""
    if len(limits := result.summary["limits"]) <= _MOST_LIMITS:
        return limits
    ranked = sorted(limits, key=lambda it: (it["kept"], -abs(it["limit"] * (it["shadow_price"] or 0))))
    return [limit for limit in ranked[:3] if limit["binding"] or not limit["kept"]]


def _limit_lines(result: Record) -> list[str]:
    lines, aim = [], result.diagnostics["minimised"]
    limits = result.summary["limits"]
    if len(limits) > _MOST_LIMITS:
        kept, binding = (sum(limit[key] for limit in limits) for key in ("kept", "binding"))
        lines.append(f"Of {len(limits):,} limits, {kept:,} are kept and {binding:,} bind.")
    for limit in _main_limits(result):
        name, bound = limit["name"], limit["limit"]
        text = f"The limit of {_amount(result, name, bound)} on {_words(name)}"
        if not limit["kept"]:
            continue
        if limit["chance"]:
            aimed = f"{100 * limit['chance']:g}%"
            lines.append(f"{text} holds in {limit['share_within']:.1%} of draws, against an aim of {aimed}.")
        elif result.diagnostics.get("test_draws") and (
            name != "cost" or FIXED in result.summary["comparison"]
        ):
            lines.append(f"{text} is on the mean. It holds in {limit['share_within']:.0%} of draws.")
        if limit["binding"]:
            # A price is a local slope, so it is quoted for a small, round step.
            size = abs(bound) or abs((result.outcomes[aim] or 0) / limit["shadow_price"]) or 1.0
            step = 10.0 ** math.floor(math.log10(size / 20))
            step = 1.0 if unit_of(result, name).startswith("people") and abs(bound) >= 30 else step
            gain = _amount(result, aim, step * limit["shadow_price"])
            easing = f"easing it by {_amount(result, name, step)}"
            lines.append(f"{text} binds: {easing} would cut {_words(aim)} by about {gain}.")
        elif not limit["chance"]:
            lines.append(f"{text} has room to spare: the value is {_amount(result, name, limit['value'])}.")
    constant = result.summary["comparison"].get("best constant")
    if constant and not constant["feasible"] and result.diagnostics["feasible"]:
        lines.append("No constant policy was found that keeps the limits.")
    return lines


def _other_harms(result: Record) -> list[str]:
    """A rule can save restrictions by letting far more people be infected."""
    rows = result.summary["comparison"]
    return [
        f"{name.capitalize()} come to {_amount(result, name, rows[_OURS][name])} under the rule, and "
        f"{_amount(result, name, rows[FIXED][name])} under the fixed plan."
        for name in ("deaths", "infections")
        if name in rows.get(FIXED, ()) and name != result.diagnostics["minimised"]
    ]


def _rounding(result: Record) -> list[str]:
    if (loss := result.diagnostics.get("rounding_cost")) is None or not result.diagnostics["feasible"]:
        return []
    name = result.diagnostics["minimised"]
    before = result.summary["comparison"]["before rounding"][name]
    share = f" ({loss / abs(before):.1%})" if before else ""
    return [f"Keeping to the tiers adds {_amount(result, name, loss)}{share} to {_words(name)}."]


def _strategies(result: Record) -> list[str]:
    name, rows = result.diagnostics["minimised"], result.summary["comparison"]
    named = {
        key: row[name]
        for key, row in rows.items()
        if key not in (_OURS, "before rounding", KNOWING, *_CALLED) and row[name]
    }
    if not named or rows[_OURS][name] is None:
        return []
    best = min(named, key=named.__getitem__)
    gain = (named[best] - rows[_OURS][name]) / abs(named[best])
    return [
        f"The best named strategy is {best}, with {_amount(result, name, named[best])}. "
        f"The optimised policy is {abs(gain):.1%} {'below' if gain >= 0 else 'above'} that."
    ]


def _draws(result: Record) -> list[str]:
    about = result.diagnostics
    if not about.get("held_out"):
        return []
    text = f"The numbers are means over {about['test_draws']:,} draws that the search never saw."
    if (share := about.get("share_better_than_constant")) is not None and about["minimised"] != "cost":
        text += f" The policy beats the best constant one in {share:.0%} of them."
    return [text]


def _later(result: Record) -> list[str]:
    beyond = dict(result.diagnostics["beyond_horizon"])
    if not any("past the horizon" in warning for warning in result.warnings):
        return []
    day = when(beyond.pop("day"), result.summary["about"]["origin"])
    found = " and ".join(
        f"{_words(name)} to {_amount(result, name, value)}" for name, value in beyond.items()
    )
    return [f"Some harm is only put off. Running on past the end of the plan brings {found} by {day}."]


def _shown(result: Record, frame: pd.DataFrame, first: list[str]) -> pd.DataFrame:
    limited = [limit["name"] for limit in _main_limits(result)]
    names = [*first, result.diagnostics["minimised"], *limited, "deaths", "infections"]
    names += ["cost"] if frame["cost"].to_numpy().any() else []
    names = [
        name
        for name in dict.fromkeys([*names, *(["feasible"] if result.summary["limits"] else [])])
        if name in frame
    ]
    titles = [
        "keeps the limits" if name == "feasible" else _words(str(name)).removeprefix("the ") for name in names
    ]
    return frame.reindex(columns=names).set_axis([title[0].upper() + title[1:] for title in titles], axis=1)


def _comparison(result: Record) -> Table:
    return Table("Beside other policies", _shown(result, result.tables["comparison"], ["policy"]))


def _trade_off(result: Record) -> Table | None:
    if (frame := result.tables.get("trade_off")) is None:
        return None
    return Table("What each cost buys", _shown(result, frame, list(frame.columns[:2])))


def _limits(result: Record) -> Table:
    rows = [
        [
            f"{limit['name']} {limit['side'].replace('_', ' ')} {readable(limit['limit'])}"
            + (f" in {100 * limit['chance']:g}% of draws" if limit["chance"] else ""),
            limit["value"],
            limit["kept"],
            limit["shadow_price"],
        ]
        for limit in result.summary["limits"]
    ]
    frame = pd.DataFrame(rows, columns=["Limit", "Value", "Kept", "Shadow price"], dtype=object)
    aim = _words(result.diagnostics["minimised"])
    return Table(
        "Limits", frame, f"A shadow price is the fall in {aim} for each unit by which the limit is eased."
    )


def _policy(result: Record, ruled: Collection[str]) -> Table | None:
    names = [str(name) for name, levels in result.data["controls"].data_vars.items() if levels.ndim == 2]
    if not (names := [name for name in names if name not in ruled]):
        return None
    frame = result.tables["policy"]
    values = frame[names].map(lambda value: float(f"{value:.3g}"))
    changes = (values.fillna(math.inf) != values.fillna(math.inf).shift()).any(axis=1)
    days = [when(day, result.summary["about"]["origin"]) for day in frame["day"]]
    values.insert(0, "From", days, allow_duplicates=True)
    return Table(
        "The policy", values.loc[changes], "Each row holds until the next. `policy.csv` has every digit."
    )


def _policy_by_label(result: Record, levels: xr.DataArray) -> Table:
    wide: Any = levels.sel(policy=_OURS).round(3).T.to_pandas()
    wide = wide.loc[:, (wide.fillna(math.inf) != wide.fillna(math.inf).shift(axis=1)).any()]
    caption = "Each column holds until the next. `policy.csv` has every digit."
    if len(wide.columns) > _MOST_COLUMNS + 1:
        wide = wide.iloc[:, :: math.ceil(len(wide.columns) / (_MOST_COLUMNS + 1))]
        caption = "The levels on some days. `policy.csv` has every period."
    return Table(f"The policy for {_words(str(levels.name))}", _by_label(result, wide, "label"), caption)


def _targets(result: Record, targets: xr.Dataset) -> list[Table]:
    coverage = targets["coverage"].fillna(0)
    gains = coverage.diff("day").max(coverage.dims[1:])
    moving = gains["day"].to_numpy()[gains.to_numpy() > 0.005]
    days = moving[::-1][:: max(1, math.ceil(len(moving) / _MOST_COLUMNS))][::-1]
    tables = []
    for title, view in coverage_views(targets).items():
        axis = str(view.dims[1])
        wide = view.sel(day=days).T.to_pandas().iloc[:: -1 if axis == "age" else 1]
        wide = wide.map(lambda share: "n/a" if math.isnan(share) else f"{share:.0%}")
        caption = f"The share of each {group_word(view)} to have had a dose by each date."
        caption += " `targets.csv` has every period" + (" and label." if coverage.ndim > 2 else ".")
        tables.append(Table(title, _by_label(result, wide, axis), caption))
    return tables


def _by_label(result: Record, wide: Any, axis: str) -> pd.DataFrame:
    """A table with a row for each label and a column for each day, as a reader wants it."""
    wide.columns = [when(day, result.summary["about"]["origin"]) for day in wide.columns]
    wide.index = wide.index.str.replace("-", "\N{NON-BREAKING HYPHEN}")
    return wide.rename_axis(axis.capitalize()).reset_index()
