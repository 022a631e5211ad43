"""One checksum of a model's code and of all that it reads.

JAX keys its caches by the structure of the arguments. A model holds a `Code`, which puts the checksum of the
moment into that structure, so no cache can answer for a model that has since changed.
"""

import contextlib
import contextvars
import dataclasses
import functools
import threading
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax

from .reads import Reads, scratch
from .tracers import is_traced

T = TypeVar("T")

_latest: dict[tuple[int, ...], "Fingerprint"] = {}
_held: contextvars.ContextVar[dict | None] = contextvars.ContextVar("held", default=None)
_lock = threading.RLock()


@dataclasses.dataclass(unsafe_hash=True)
class Fingerprint:
    """The `digest` is the same in every process. `reads` is what it was made from."""

    digest: str
    code: "Code" = dataclasses.field(compare=False, repr=False)
    reads: Reads = dataclasses.field(compare=False, repr=False)


@dataclasses.dataclass(frozen=True)
class Code:
    """A pytree with no leaves. `roots` are a model's class, and any functions that its fields hold."""

    roots: tuple

    def fingerprint(self) -> Fingerprint:
        key, held = tuple(map(id, self.roots)), _held.get()
        if held and key in held:
            return held[key]
        found = _latest.get(key)
        if found is None or found.reads.changes():
            found = self._renewed(key)
        if held is not None:
            held[key] = found
        return found

    def settled(self, trace: Callable[[], T]) -> T:
        """`trace()`, noting what the code itself writes on every run, such as a count, which is no edit."""

        def attempt() -> tuple[T, dict]:
            token = _held.set({})
            try:
                before = self.fingerprint()
                return trace(), before.reads.changes()
            finally:
                _held.reset(token)

        found, changes = attempt()
        if changes:
            # A table that is filled on first use changes only once.
            found, changes = attempt()
            scratch.update(changes)
        (_held.get() or {}).clear()
        return found

    def _renewed(self, key: tuple[int, ...]) -> Fingerprint:
        with _lock:
            reads = Reads(self.roots)
            found, last = Fingerprint(reads.digest, self, reads), _latest.get(key)
            stale = [last.reads] if last is not None and not last.reads.is_part_of(reads) else []
            # Another class, such as an earlier version of this one, may have traced the same helpers.
            for other, its in list(_latest.items()):
                is_suspect = other != key and its.reads.helpers.keys() & reads.helpers and its.reads.changes()
                if is_suspect and not its.reads.is_part_of(Reads(its.reads.roots)):
                    stale.append(_latest.pop(other).reads)
            if helpers := [helper for each in stale for helper in each.helpers.values()]:
                # These know a helper by its identity alone: `functools.cache`, `jit`, `lax.cond` and others.
                for helper in helpers:
                    getattr(helper, "cache_clear", lambda: None)()
                jax.clear_caches()
            _latest[key] = found
            return found


jax.tree_util.register_pytree_node(Code, lambda code: ((), code.fingerprint()), lambda found, _: found.code)


@contextlib.contextmanager
def checking_once() -> Iterator[None]:
    """Take each fingerprint once, for a call in which only the model's own code can run."""
    token = _held.set({} if (held := _held.get()) is None else held)
    try:
        yield
    finally:
        _held.reset(token)


def once_a_call(function: Callable[[Any], T]) -> Callable[[Any], T]:
    """`function` of a model, worked out once for each model within `checking_once`."""

    @functools.wraps(function)
    def remembered(model: Any) -> T:
        if (held := _held.get()) is None:
            return function(model)
        if (known := held.get(key := (function, id(model)))) is None:
            # Holding the model keeps its identity from being used again.
            known = model, function(model)
            if not is_traced(known):
                held[key] = known
        return known[1]

    return remembered


def fingerprints(tree: Any) -> list[Fingerprint]:
    """Those of the models in `tree`."""
    nodes = jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, Code))
    return [node.fingerprint() for node in nodes if isinstance(node, Code)]
