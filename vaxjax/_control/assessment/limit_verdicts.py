"""Whether a replayed policy keeps its limits, and what its reader must be told about them."""

import math
from typing import NamedTuple

import numpy as np

from ..problem.goal import SLACK, Limit, Scores

# A miss on unseen draws counts as real once it is this many standard errors wide.
_ERRORS = 2.0


class Verdict(NamedTuple):
    """`value` is what is compared with the bound. `within` is the share of draws that keep it."""

    limit: Limit
    value: float
    within: float
    kept: bool
    is_close_call: bool

    def complaint(self, is_reachable: bool) -> str:
        reached = f"{self.value:,.6g}"
        if self.limit.chance:
            reached += f", and the limit holds in {self.within:.1%} of the draws"
        if self.is_close_call:
            return (
                f"On unseen draws, the limit of {self.limit.text} is missed, but by no more than their "
                f"sampling error: the value is {reached}."
            )
        if is_reachable:
            return (
                f"The limit of {self.limit.text} held in the search but not in the replay, where the value "
                f"is {reached}. Use more `draws`, or a lower `tolerance`."
            )
        return (
            f"No policy was found that keeps {self.limit.text}. The closest achievable value is {reached}. "
            "Ease that limit or another, or widen the controls' bounds."
        )


def judged(limit: Limit, scores: Scores, is_sample: bool) -> Verdict:
    """`is_sample` allows for the error of unseen draws."""
    values = scores[limit.name][np.isfinite(scores[limit.name])]
    if not len(values):
        return Verdict(limit, math.nan, 0.0, False, False)
    value = limit.statistic(values)
    slack = limit.scale * (SLACK if np.ptp(values) == 0 else 0)
    within = float(np.mean(limit.sign * (values - limit.bound) <= slack))
    is_plain = limit.miss(value) <= SLACK
    is_close_call = not is_plain and is_sample and limit.miss(limit.statistic(values, -_ERRORS)) <= SLACK
    return Verdict(limit, value, within, is_plain or is_close_call, is_close_call)
