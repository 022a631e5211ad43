"""A function of one row, compiled once and laid out over many rows as suits the device."""

import functools
import itertools
import math
import operator
import threading
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core
from jax.interpreters.partial_eval import dce_jaxpr
from jaxtyping import Array, Int

from .short_scan import RECORDS

_LAPACK = frozenset({"lu", "eig", "eigh", "svd", "qr", "geqrf", "cholesky", "schur", "triangular_solve"})
_MOST_HISTORIES = 16
_RESULTS_A_CALL = 2**17


class Layout(NamedTuple):
    """`lanes` rows advance together. A call loops over such blocks for up to `rows`, unless it is `wide`."""

    lanes: int
    wide: bool
    rows: int = 2048


def program_for(function: tuple, layout: Layout, shared: Any, row: Any, device: Any) -> "Program":
    """The program of `f(*static, shared, row, key)`, where `function` is `(f, *static)`. It is made once."""
    leaves, tree = jax.tree.flatten((shared, row))
    kinds = tuple((kind.shape, kind.dtype) for kind in map(jax.typeof, leaves))
    with _lookup:
        return _programs(function, layout, tree, kinds, device)


class Program:
    """Threads share one of these, and only the first to need it compiles it."""

    def __init__(self, function: tuple, layout: Layout, tree: Any, kinds: tuple, device: Any) -> None:
        self._function, self._layout, self._device = functools.partial(*function), layout, device
        self._sharding = jax.sharding.make_single_device_sharding(device)
        self._shared, self._row = tree.unflatten([self._abstract(*kind) for kind in kinds])
        self._lock = threading.RLock()
        self._lowered: Any = None
        self._compiled: Any = None
        self._capacity = 0

    def run(self, shared: Any, rows: Any, positions: Int[np.ndarray, " row"], seed: int) -> Any:
        """The results as NumPy arrays. A row's key comes from `seed` and its position."""
        with self._lock:
            if self._compiled is None:
                self._compiled = _compiled(self.lowered(), self._device)
        leaves, parts = jax.tree.leaves(shared), []
        # A call copies what it is given, so this pays only for several, or to leave another device.
        if len(positions) > self._capacity or jax.device_count() > 1 or self._device != jax.devices()[0]:
            leaves = jax.device_put(leaves, self._device)
        for first in range(0, len(positions), self._capacity):
            count = min(self._capacity, len(positions) - first)
            index = np.minimum(np.arange(first, first + self._capacity), len(positions) - 1)
            padded = jax.tree.map(operator.itemgetter(index), (rows, positions.astype(np.uint32)))
            found = self._compiled(leaves, *padded, np.uint32(seed), np.int32(count))
            parts.append(jax.tree.map(lambda values, count=count: np.asarray(values)[:count], found))
        return jax.tree.map(lambda *each: np.concatenate(each), *parts)

    def lowered(self) -> Any:
        with self._lock:
            if self._lowered is None:
                self._lowered = self._lower()
            return self._lowered

    def text(self) -> str:
        return self.lowered().as_text()

    def _lower(self) -> Any:
        leaves, tree = jax.tree.flatten(self._shared)
        whole = self._abstract((), np.uint32)

        @jax.jit
        def one(leaves: list, row: Any, position: Array, seed: Array) -> Any:
            key = jax.random.fold_in(jax.random.key(seed), position)
            return self._function(tree.unflatten(leaves), row, key)

        traced = one.trace(leaves, self._row, whole, whole)
        lanes, wide, most = self._layout
        # Batched LAPACK calls can deadlock XLA's thread pool.
        if lanes > 1 and self._device.platform == "cpu" and _calls_lapack(traced.jaxpr.jaxpr):
            lanes = 1
        # Reading many histories across lanes misses the cache, which costs more than the lanes gain.
        if lanes > 1 and not wide and _histories(traced.jaxpr.jaxpr) > _MOST_HISTORIES:
            lanes = 1
        results, layout = jax.tree.flatten(traced.out_info)
        size = sum(math.prod(result.shape) for result in results)
        blocks = 1 if wide else max(1, min(most, _RESULTS_A_CALL // max(size, 1)) // lanes)
        self._capacity = blocks * lanes

        def many(leaves: list, rows: Any, positions: Array, seed: Array, count: Array) -> Any:
            def at(row: Any) -> Any:
                return layout.unflatten(core.jaxpr_as_fun(traced.jaxpr)(*leaves, *jax.tree.leaves(row), seed))

            return _in_blocks(at, (rows, positions), traced.out_info, blocks, lanes, count)

        rows, positions = jax.tree.map(
            lambda leaf: self._abstract((self._capacity, *leaf.shape), leaf.dtype), (self._row, whole)
        )
        return jax.jit(many).lower(leaves, rows, positions, whole, self._abstract((), np.int32))

    def _abstract(self, shape: tuple[int, ...], dtype: Any) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(shape, dtype, sharding=self._sharding)


_lookup = threading.Lock()
_programs = functools.lru_cache(maxsize=256)(Program)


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
    return max(map(_histories_of, _equations(used)), default=0)


def _histories_of(loop: Any) -> int:
    if loop.primitive.name == "scan":
        # A loop that carries nothing is the one over a solve and its checks.
        return len(loop.outvars) - carried if (carried := _carried(loop)) else 0
    if loop.primitive.name == "jit" and loop.params["name"] == RECORDS:
        return len(loop.outvars)
    return 0


def _carried(loop: Any) -> int:
    """What a scan carries comes first among its results, and gains no axis."""
    pairs = zip(loop.outvars, loop.params["jaxpr"].out_avals, strict=False)
    return len(list(itertools.takewhile(lambda pair: pair[0].aval.shape == pair[1].shape, pairs)))
