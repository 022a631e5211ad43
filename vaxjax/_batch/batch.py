"""What a tool gives the engine: a `Kernel` for one point, and the `Work` that runs it on a `Batch`."""

import dataclasses
import hashlib
import math
from collections.abc import Sequence
from typing import Any, Protocol

import jax
import numpy as np
from jaxtyping import Array, Int, PRNGKeyArray

from .._compiler.lanes import Layout, Program, program_for
from .._errors import unknown
from .._model.model import AbstractModel
from .._model.structure import structure

Results = dict[str, np.ndarray]
STATUS = "status"

_SCALAR_LANES, _BY_AGE_LANES, _WIDEST = 64, 8, 2**15
_CPU_BYTES, _ACCELERATOR_BYTES = 2**27, 2**31


class Kernel(Protocol):
    """What is done at one point. It is hashable, and equal kernels share a compiled program."""

    @property
    def float32(self) -> bool: ...

    def steps(self, model: AbstractModel) -> int:
        """Roughly how many copies of the state one point holds in memory."""
        ...

    def at(self, model: AbstractModel, point: dict[str, Any], key: PRNGKeyArray) -> dict[str, Array]:
        """Named arrays, with a `status` among them. `key` comes from the seed and the point's position."""
        ...


class Work(Protocol):
    """What turns a chunk into results. It is sent to workers, and its `repr` shows all of its settings."""

    def __call__(self, batch: "Batch") -> Results: ...

    def identity(self, batch: "Batch") -> str:
        """`batch.identity` of its first kernel."""
        ...


@dataclasses.dataclass(frozen=True, eq=False)
class Batch:
    """Points that share a model and a device.

    **Attributes:**

    - `rows`: What differs between the points, with a leading axis.
    - `positions`: Where they stand in the whole sweep.
    - `width`: The most points that are worth advancing together.
    - `wide`: Whether to use the layout meant for GPUs.
    """

    model: AbstractModel
    rows: dict[str, Any]
    positions: Int[np.ndarray, " point"]
    seed: int = 0
    device: Any = None
    width: int = _WIDEST
    wide: bool = False

    def __len__(self) -> int:
        return len(self.positions)

    def take(self, index: Any, **columns: np.ndarray) -> "Batch":
        """The points at `index`, with further `columns` for them."""
        rows = jax.tree.map(lambda leaf: leaf[index], self.rows) | columns
        return dataclasses.replace(self, rows=rows, positions=self.positions[index])

    def run(self, kernel: Kernel) -> Results:
        """The kernel's results at each point."""
        with jax.enable_x64(not kernel.float32):
            program = self.program((type(kernel).at, kernel), self._layout(kernel))
            return program.run(self.model, self.rows, self.positions, self.seed)

    def identity(self, kernel: Kernel) -> str:
        """A checksum of the program and the model's fingerprint, which tracing completes with any files."""
        with jax.enable_x64(not kernel.float32):
            program = self.program((type(kernel).at, kernel), self._layout(kernel))
            return hashlib.sha256(program.text().encode()).hexdigest() + self.model._code.fingerprint().digest

    def program(self, function: tuple, layout: Layout) -> Program:
        row = jax.tree.map(lambda leaf: leaf[0], self.rows)
        return program_for(function, layout, self.model, row, self.device or jax.devices()[0])

    def _layout(self, kernel: Kernel) -> Layout:
        shapes = structure(self.model).states.values()
        # The state and two slopes are kept at each step.
        point_bytes = 24 * kernel.steps(self.model) * sum(map(math.prod, shapes))
        fit = (_ACCELERATOR_BYTES if self.wide else _CPU_BYTES) // max(point_bytes, 1)
        best = _WIDEST if self.wide else _BY_AGE_LANES if any(shapes) else _SCALAR_LANES
        lanes = min(best, 2 ** max(fit.bit_length() - 1, 0), 2 ** (self.width - 1).bit_length())
        return Layout(lanes, self.wide)


def by_day(name: str) -> str:
    return f"{name}_by_day"


def chosen_trajectories(
    models: Sequence[AbstractModel], asked: bool | str | Sequence[str]
) -> tuple[str, ...]:
    """What to keep `by_day`. `True` means the compartments, counters and series that all the models have."""
    each = list(map(structure, models))
    if isinstance(asked, bool):
        names = [*each[0].compartments, *each[0].counters, *each[0].series] if asked else []
        return tuple(name for name in names if all(name in parts.readable for parts in each))
    for parts in each:
        for name in as_names(asked):
            if name not in parts.readable:
                raise unknown("compartment or series", name, parts.readable)
    return as_names(asked)


def as_names(asked: str | Sequence[str]) -> tuple[str, ...]:
    return (asked,) if isinstance(asked, str) else tuple(dict.fromkeys(asked or ()))
