"""How much memory a solve needs, and how much there is."""

import contextlib
import math
import os
from pathlib import Path

from .._errors import InputError
from .._model.model import AbstractModel, model_name
from .._model.structure import structure
from .plan import Plan

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
# A state and two slopes at each step, for the solve and for its check, and the daily results of both.
_BYTES_A_STEP, _BYTES_A_DAY = 48, 32


def memory_bytes() -> float:
    """The machine's memory, or the container's if that is less. It is infinite if the system does not say."""
    limits = [math.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def solve_bytes(model: AbstractModel, plan: Plan) -> float:
    return structure(model).size * (plan.end - plan.start) * (_BYTES_A_STEP / plan.step + _BYTES_A_DAY)


def check_room(model: AbstractModel, plan: Plan) -> None:
    """Refuse a solve that would not fit, before the system ends the process."""
    if (needed := solve_bytes(model, plan)) > 1e8 and needed > (there_is := memory_bytes()):
        parts = structure(model)
        sizes = [f"{len(labels):,} labels of `{name}`" for name, labels in parts.axes.items()]
        sizes += [f"{count} stages of `{name}`" for name, count in parts.stages.items()]
        raise InputError(
            f"`{model_name(type(model))}` is too large for memory. Its {parts.size:,} numbers "
            f"({', '.join(sizes) or 'no axes'}) over {plan.end - plan.start:,} days, in steps of "
            f"{plan.step:g}, need about {needed / 1e9:,.1f} GB, and this machine has {there_is / 1e9:,.1f} "
            "GB. Use fewer labels or `days`, or run it in parts with `initial` and `start`."
        )
