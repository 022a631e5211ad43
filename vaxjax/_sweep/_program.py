"""A kernel for one point, compiled once and laid out over many points as suits the device."""

import dataclasses
import functools
import hashlib
import math
import threading
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core
from jax.interpreters.partial_eval import dce_jaxpr
from jaxtyping import Array, Int, PRNGKeyArray

from .._model.model import AbstractModel
from .._model.structure import structure

Results = dict[str, np.ndarray]

_LAPACK = frozenset({"lu", "eig", "eigh", "svd", "qr", "geqrf", "cholesky", "schur", "triangular_solve"})
_SCALAR_LANES, _BY_AGE_LANES, _WIDEST = 64, 8, 2**15
_CPU_BYTES, _ACCELERATOR_BYTES = 2**27, 2**31
_MOST_HISTORIES = 16
_POINTS_A_CALL, _RESULTS_A_CALL = 2048, 2**17


class Kernel(Protocol):
    """What is done at one point. It is hashable, and equal kernels share a compiled program."""

    @property
    def float32(self) -> bool: ...

    @property
    def steps(self) -> int:
        """Roughly how many copies of the state one point holds in memory."""
        ...

    def __call__(self, model: AbstractModel, point: dict[str, Any], key: PRNGKeyArray) -> dict[str, Array]:
        """Named arrays, with a `status` among them. `key` comes from the seed and the point's position."""
        ...


class Layout(NamedTuple):
    """`lanes` points advance together. A call loops over such blocks, unless it is `wide`."""

    lanes: int
    wide: bool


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
            return self._program(kernel).run(self)

    def identity(self, kernel: Kernel) -> str:
        """A checksum of the program, which changes with any code or constant that the model uses."""
        with jax.enable_x64(not kernel.float32):
            return hashlib.sha256(self._program(kernel).lowered().as_text().encode()).hexdigest()

    def _program(self, kernel: Kernel) -> "_Program":
        leaves, tree = jax.tree.flatten((self.model, jax.tree.map(lambda leaf: leaf[0], self.rows)))
        kinds = tuple((np.shape(leaf), jnp.result_type(leaf)) for leaf in leaves)
        with _lookup:
            return _program(kernel, self._layout(kernel), tree, kinds, self.device or jax.devices()[0])

    def _layout(self, kernel: Kernel) -> Layout:
        shapes = structure(self.model).states.values()
        # The state and two slopes are kept at each step.
        point_bytes = 24 * kernel.steps * sum(map(math.prod, shapes))
        fit = (_ACCELERATOR_BYTES if self.wide else _CPU_BYTES) // max(point_bytes, 1)
        best = _WIDEST if self.wide else _BY_AGE_LANES if any(shapes) else _SCALAR_LANES
        lanes = min(best, 2 ** max(fit.bit_length() - 1, 0), 2 ** (self.width - 1).bit_length())
        return Layout(lanes, self.wide)


class _Program:
    """Threads share one of these, and only the first to need it compiles it."""

    def __init__(self, kernel: Kernel, layout: Layout, tree: Any, kinds: tuple, device: Any) -> None:
        self._kernel, self._layout, self._device = kernel, layout, device
        self._sharding = jax.sharding.SingleDeviceSharding(device)
        self._model, self._point = tree.unflatten([self._abstract(*kind) for kind in kinds])
        self._lock = threading.RLock()
        self._lowered: Any = None
        self._compiled: Any = None
        self._capacity = 0

    def run(self, batch: Batch) -> Results:
        with self._lock:
            if self._compiled is None:
                self._compiled = _compiled(self.lowered(), self._device)
        model, parts = jax.device_put(jax.tree.leaves(batch.model), self._device), []
        for first in range(0, len(batch), self._capacity):
            count = min(self._capacity, len(batch) - first)
            padded = batch.take(np.minimum(np.arange(first, first + self._capacity), len(batch) - 1))
            positions, seed = padded.positions.astype(np.uint32), np.uint32(batch.seed)
            found = self._compiled(model, padded.rows, positions, seed, np.int32(count))
            parts.append({name: np.asarray(values)[:count] for name, values in found.items()})
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def lowered(self) -> Any:
        with self._lock:
            if self._lowered is None:
                self._lowered = self._lower()
            return self._lowered

    def _lower(self) -> Any:
        leaves, tree = jax.tree.flatten(self._model)
        whole = self._abstract((), np.uint32)

        @jax.jit
        def one(leaves: list, point: dict, position: Array, seed: Array) -> dict[str, Array]:
            key = jax.random.fold_in(jax.random.key(seed), position)
            return self._kernel(tree.unflatten(leaves), point, key)

        traced = one.trace(leaves, self._point, whole, whole)
        lanes = self._layout.lanes
        # Batched LAPACK calls can deadlock XLA's thread pool.
        if self._device.platform == "cpu" and _calls_lapack(traced.jaxpr.jaxpr):
            lanes = 1
        # Reading many histories across lanes misses the cache, which costs more than the lanes gain.
        if not self._layout.wide and _histories(traced.jaxpr.jaxpr) > _MOST_HISTORIES:
            lanes = 1
        size = sum(math.prod(result.shape) for result in traced.out_info.values())
        blocks = 1 if self._layout.wide else max(1, min(_POINTS_A_CALL, _RESULTS_A_CALL // size) // lanes)
        self._capacity = blocks * lanes

        def many(leaves: list, rows: dict, positions: Array, seed: Array, count: Array) -> dict[str, Array]:
            apply = core.jaxpr_as_fun(traced.jaxpr)

            def at(point: Any) -> dict[str, Array]:
                flat = apply(*leaves, *jax.tree.leaves(point), seed)
                return jax.tree.unflatten(jax.tree.structure(traced.out_info), flat)

            return _in_blocks(at, (rows, positions), traced.out_info, blocks, lanes, count)

        rows, positions = jax.tree.map(
            lambda leaf: self._abstract((self._capacity, *leaf.shape), leaf.dtype), (self._point, whole)
        )
        return jax.jit(many).lower(leaves, rows, positions, whole, self._abstract((), np.int32))

    def _abstract(self, shape: tuple[int, ...], dtype: Any) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(shape, dtype, sharding=self._sharding)


_lookup = threading.Lock()
_program = functools.lru_cache(maxsize=64)(_Program)


def _compiled(lowered: Any, device: Any) -> Any:
    if device.platform != "cpu":
        return lowered.compile()
    try:
        # Lanes can fill the widest vector registers, which XLA leaves unused by default.
        return lowered.compile({"xla_cpu_prefer_vector_width": 512})
    except jax.errors.JaxRuntimeError:  # The option is internal to XLA, and may go.
        return lowered.compile()


def _in_blocks(at: Callable, rows: Any, example: Any, blocks: int, lanes: int, count: Array) -> Any:
    """`at` for the first `count` rows. The loop's length is an argument, so padding costs next to nothing."""
    if blocks == 1 and lanes > 1:
        return jax.vmap(at)(rows)
    block = (lanes,) if lanes > 1 else ()
    rows = jax.tree.map(lambda leaf: leaf.reshape(blocks, *block, *leaf.shape[1:]), rows)

    def advance(index: Array, kept: Any) -> Any:
        found = (jax.vmap(at) if block else at)(jax.tree.map(lambda leaf: leaf[index], rows))
        return jax.tree.map(lambda store, values: store.at[index].set(values), kept, found)

    empty = jax.tree.map(lambda one: jnp.zeros((blocks, *block, *one.shape), one.dtype), example)
    kept = jax.lax.fori_loop(0, (count + lanes - 1) // lanes, advance, empty)
    return jax.tree.map(lambda store, one: store.reshape(blocks * lanes, *one.shape), kept, example)


def _equations(jaxpr: Any) -> Iterator[Any]:
    for equation in jaxpr.eqns:
        yield equation
        for inner in core.jaxprs_in_params(equation.params):
            yield from _equations(inner)


def _calls_lapack(jaxpr: Any) -> bool:
    return any(equation.primitive.name in _LAPACK for equation in _equations(jaxpr))


def _histories(jaxpr: Any) -> int:
    """The most arrays by time that one solve keeps, and that something then reads."""
    used = dce_jaxpr(jaxpr, [True] * len(jaxpr.outvars))[0]
    loops = [equation for equation in _equations(used) if equation.primitive.name == "scan"]
    # A loop that carries nothing is the one over a solve and its checks.
    kept = [len(loop.outvars) - carried for loop in loops if (carried := loop.params.get("num_carry"))]
    return max(kept, default=0)
