"""One comparison with a paper, and the table of them."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

AGREES, DIFFERS, NOT_REPRODUCED, NOT_RUN = "agrees", "DIFFERS", "not reproduced", "not run"
_MOST_SHOWN = 6
_KEY = (
    "† The paper gives no number here, so the value is from an independent solution of its equations. "
    "Long lists are the results that the authors saved with their code."
)


class Row(NamedTuple):
    result: str
    published: str
    ours: str
    tolerance: str
    verdict: str
    reason: str = ""


def shown(values: ArrayLike | str) -> str:
    if isinstance(values, str):
        return values
    numbers = np.ravel(np.asarray(values, float))
    return ", ".join(f"{number:,.0f}" if abs(number) >= 1000 else f"{number + 0:.4g}" for number in numbers)


def close(
    result: str,
    published: ArrayLike,
    ours: ArrayLike,
    tolerance: ArrayLike,
    *,
    relative: bool = False,
    independent: bool = False,
) -> Row:
    """Numbers that should agree. A missing number on one side alone is a difference."""
    published, ours = np.ravel(np.asarray(published, float)), np.ravel(np.asarray(ours, float))
    if published.shape != ours.shape or not published.size:
        raise ValueError(f"{result}: {published.size} published values against {ours.size} of ours.")
    gaps = np.abs(ours - published) / (np.maximum(np.abs(published), 1e-12) if relative else 1)
    gaps[np.isnan(published) & np.isnan(ours)] = 0
    texts = shown(published), shown(ours)
    if published.size > _MOST_SHOWN:
        texts = f"{published.size:,} values", f"largest gap {gaps.max():.2g}"
    limit = shown(tolerance) + " relative" * relative
    verdict = AGREES if np.all(gaps <= np.ravel(tolerance)) else DIFFERS
    return Row(result, texts[0] + " †" * independent, texts[1], limit, verdict)


def claim(result: str, published: str, ours: ArrayLike | str, holds: ArrayLike) -> Row:
    """A statement in words, with the numbers that bear on it."""
    return Row(result, published, shown(ours), "", AGREES if np.size(holds) and np.all(holds) else DIFFERS)


def unreproduced(result: str, published: ArrayLike | str, ours: ArrayLike | str, reason: str) -> Row:
    """A result that is known not to follow from the paper's equations and data."""
    return Row(result, shown(published), shown(ours), "", NOT_REPRODUCED, reason)


def as_markdown(table: pd.DataFrame) -> str:
    verdicts = table["Verdict"] + table["Reason"].map(lambda reason: reason and f": {reason}")
    cells = table.assign(Verdict=verdicts).drop(columns="Reason").astype(str)
    lines = [list(cells), ["---"] * cells.shape[1], *cells.to_numpy()]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines) + f"\n{_KEY}\n"
