"""A result's outcomes in words: in a sentence, a table or a terminal."""

import pandas as pd

from .._results.record import Record
from ._story import Table, readable

# The outcomes of a stochastic run that are 0 or 1, so that their mean is a probability.
EVENTS = ("fade_out", "died_out")
_SHARE = "share of the population"


def unit_of(result: Record, name: str) -> str:
    return result.summary["definitions"]["outcomes"].get(name, {}).get("unit", "")


def amount(result: Record, name: str, value: float | None = None) -> str:
    """An outcome's value in a sentence: people to three figures, or a share of them in per cent."""
    value = result.outcomes[name] if value is None else value
    if not isinstance(value, int | float):
        return readable(value)
    if unit_of(result, name) == _SHARE:
        return f"{readable(100 * value, 3)}%"
    return readable(float(f"{value:.3g}"), 3)


def outcomes_table(result: Record, title: str = "Outcomes") -> Table:
    """Each outcome with its unit and meaning, and its interval if the summary has `quantiles`."""
    defined, undefined = result.summary["definitions"]["outcomes"], result.summary["undefined"]
    quantiles = result.summary.get("quantiles", {})
    rows = []
    for name, value in result.outcomes.items():
        meaning = defined.get(name, {}).get("doc", "")
        if name in undefined:
            meaning += f" Undefined: {undefined[name].rstrip('.')}."
        interval = [quantiles.get(name, {}).get(level) for level in ("q05", "q95")] if quantiles else []
        rows.append([name, value, *interval, unit_of(result, name), meaning.strip()])
    values = ["Mean", "5%", "95%"] if quantiles else ["Value"]
    return Table(title, pd.DataFrame(rows, columns=["Outcome", *values, "Unit", "Meaning"], dtype=object))


def outcome_lines(result: Record) -> list[str]:
    """The outcomes in columns, for a terminal."""
    lines, width = [], max(map(len, result.outcomes), default=0)
    for name, value in result.outcomes.items():
        text = f"{readable(value)} {unit_of(result, name)}"
        if value is None:
            text = f"undefined: {result.summary['undefined'].get(name, 'it is not a finite number')}"
        elif (quantiles := result.summary.get("quantiles", {}).get(name)) and name not in EVENTS:
            text = (
                f"{text.strip()} (90% interval {readable(quantiles['q05'])} to {readable(quantiles['q95'])})"
            )
        lines.append(f"  {name:{width}}  {text}".rstrip())
    return lines
