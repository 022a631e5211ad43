"""Whether float32 is accurate enough for a sweep, found on a sample of its points."""

import dataclasses
from typing import Any

import numpy as np

from .._solver.outcomes import Status
from ._design import Design
from ._devices import devices_named, is_wide
from ._kernel import STATUS
from ._program import Batch
from ._settle import Outcomes

SAMPLE = 128


def float32_error(design: Design, work: Outcomes, device: Any) -> float:
    """The largest gap between float32 and float64 in each group's sample, in the tolerance's terms."""
    device, worst = devices_named(device)[0], 0.0
    for group in design.groups:
        # Evenly spaced points could all share one column of a grid. The two corners are always taken.
        spread = np.random.default_rng(0).choice(len(group), min(SAMPLE, len(group)), replace=False)
        rows, positions = group.rows(np.union1d(spread, [0, len(group) - 1]))
        batch = Batch(group.model, rows, positions, 0, device, min(len(group), SAMPLE), is_wide(device))
        exact = dataclasses.replace(work, float32=False, one_loop=True)(batch)
        rough, kernel = dataclasses.replace(work, float32=True)(batch), work.kernel(group.model)
        for index in np.flatnonzero((exact[STATUS] == Status.OK) & (rough[STATUS] == Status.OK)):
            one, other = ({name: values[index] for name, values in side.items()} for side in (exact, rough))
            with np.errstate(divide="ignore", invalid="ignore"):
                worst = max(worst, float(kernel.gap(group.model, one, other, xp=np)))
    return worst
