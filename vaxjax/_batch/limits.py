"""What is too large to sweep. It is refused before any work is done."""

import math
import numbers
from collections.abc import Sequence
from typing import Any

from .._errors import InputError
from .._solver.memory import memory_bytes

MAX_POINTS = 100_000_000
# The results, and the copies made while they are summarised and saved.
_COPIES = 4


def check_count(lengths: Sequence[int]) -> None:
    """Refuse a sweep with axes of these lengths if it has too many points."""
    if (count := math.prod(lengths)) > MAX_POINTS:
        sizes = f" ({' x '.join(f'{length:,}' for length in lengths)})" if len(lengths) > 1 else ""
        raise InputError(
            f"This sweep has {count:,} points{sizes}, and the limit is {MAX_POINTS:,}. Use fewer values, or "
            "sample the ranges instead (`--samples N`, or `vx.sample`)."
        )


def check_memory(points: int, numbers_a_point: int) -> None:
    """Refuse a sweep whose results would not fit in this machine's memory."""
    needed, there_is = 8 * _COPIES * points * numbers_a_point, memory_bytes()
    if needed > there_is:
        raise InputError(
            f"This sweep keeps {numbers_a_point:,} numbers at each of {points:,} points. That needs about "
            f"{needed / 1e9:,.1f} GB of memory, and this machine has {there_is / 1e9:,.1f} GB. Keep fewer "
            f"outcomes, trajectories or gradients, or use at most {int(points * there_is / needed):,} points."
        )


def whole_number(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) < 2**32:
        raise InputError(f"`{name}` must be a whole number from {least} to {2**32 - 1:,}, but is {value!r}.")
    return int(value)
