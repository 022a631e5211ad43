"""The report of elasticities or of Sobol indices."""

from typing import Any

from ..._results.record import Record
from ...plots._sensitivity import sensitivity_panels
from .._story import Story, Table, readable

_COLUMNS = {
    "parameter": "Parameter",
    "elasticity": "Elasticity",
    "first_order": "First order",
    "first_order_low": "2.5%",
    "first_order_high": "97.5%",
    "total_order": "Total",
    "total_order_low": "2.5%",
    "total_order_high": "97.5%",
}


def tell_sensitivity(result: Record) -> Story:
    frame = result.tables["sensitivity"]
    is_local = "elasticity" in frame
    column = "elasticity" if is_local else "total_order"
    sentences, tables = [], []
    for name, rows in frame.groupby("outcome", sort=False):
        ranked = rows.sort_values(column, key=abs, ascending=False, kind="stable")
        sentences.append((_elasticity if is_local else _share)(str(name), dict(ranked.iloc[0])))
        shown = ranked.filter(list(_COLUMNS)).rename(columns=_COLUMNS)
        tables.append(Table(f"{'Elasticities' if is_local else 'Sobol indices'} of `{name}`", shown))
    if is_local:
        method = (
            "Elasticities hold for small changes from these settings. A parameter that is 0 has elasticity 0."
        )
    else:
        method = (
            f"From {result.diagnostics['points']:,} runs, with the parameters independent and uniform "
            "over their ranges. The summary gives means over those runs."
        )
    panels = sensitivity_panels(result.data["sensitivity"].to_dataset())
    return Story(sentences[0], [*sentences[1:], method], panels, tables)


def _elasticity(name: str, top: dict[Any, Any]) -> str:
    value = float(top["elasticity"])
    if not abs(value) > 0:
        return (
            f"No small change in a parameter moves `{name}`."
            if value == 0
            else f"`{name}` has no elasticities."
        )
    effect = f"{'raises' if value > 0 else 'lowers'} it by about {readable(abs(value), 3)}%"
    return f"`{name}` is most sensitive to `{top['parameter']}`: a rise of 1% {effect}."


def _share(name: str, top: dict[Any, Any]) -> str:
    share, low, high = (float(top[f"total_order{end}"]) for end in ("", "_low", "_high"))
    if not share >= 0:
        return f"`{name}` has no Sobol indices."
    return (
        f"`{top['parameter']}` matters most for `{name}`: it is behind {min(share, 1):.0%} of the variance "
        f"(95% interval {max(low, 0):.0%} to {min(high, 1):.0%})."
    )
