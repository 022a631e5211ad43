"""Traced programs on disk, each under the fingerprint of its model.

JAX's own cache spares compiling but not tracing, which is most of a repeated `vaxjax run`.
"""

import contextlib
import contextvars
import functools
import hashlib
import re
import site
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp

from .cache_folder import note_use, note_write
from .fingerprint import Fingerprint, fingerprints
from .settings import programs_folder
from .tracers import is_traced

_is_keeping = contextvars.ContextVar("is_keeping", default=False)


@contextlib.contextmanager
def keeping_programs() -> Iterator[None]:
    """Use the kept programs. Writing one costs time, which only a command that will be repeated gets back."""
    token = _is_keeping.set(True)
    try:
        yield
    finally:
        _is_keeping.reset(token)


def kept(function: Callable[..., Any]) -> Callable[..., Any]:
    """As `eqx.filter_jit`, for a function that returns arrays in plain containers."""
    compiled = eqx.filter_jit(function)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        if not _is_keeping.get() or is_traced(arguments) or (folder := programs_folder()) is None:
            return compiled(*arguments)
        arrays, others = eqx.partition(arguments, eqx.is_array)
        leaves, tree = jax.tree.flatten(arrays)
        kinds = tuple(jax.ShapeDtypeStruct(leaf.shape, jnp.result_type(leaf)) for leaf in leaves)
        static, layout = jax.tree.flatten(others)
        program = _program(function, folder, tree, kinds, (layout, *static), tuple(fingerprints(arguments)))
        return compiled(*arguments) if program is None else program(*leaves)

    return call


@functools.cache
def _program(
    function: Callable, folder: Path, tree: Any, kinds: tuple, static: tuple, models: tuple[Fingerprint, ...]
) -> Callable | None:
    """The kept program, or `None` if its name could not tell it from another."""
    description = repr((_code(), jax.default_backend(), function.__name__, tree, kinds, static))
    if any(model.reads.has_blind_spots for model in models) or re.search(
        r" object at 0x|\.\.\.,", description
    ):
        return None
    name = hashlib.sha256(re.sub(r" at 0x\w+", "", description).encode()).hexdigest()
    path, content = folder / f"traced-{name}", b""
    with contextlib.suppress(OSError):
        content = path.read_bytes()
    note_use(path)
    # A damaged file is traced again.
    if hashlib.sha256(content[32:]).digest() != content[:32]:
        others = static[0].unflatten(static[1:])
        flat = jax.jit(lambda *leaves: function(*eqx.combine(tree.unflatten(leaves), others)))
        try:
            body = bytes(jax.export.export(flat)(*kinds).serialize())
        except (NotImplementedError, ValueError):  # A callback cannot be kept. A mistake is raised again.
            return None
        content = hashlib.sha256(body).digest() + body
        # Tracing may have opened a file that the name leaves out.
        if not any(model.reads.changes() for model in models):
            with contextlib.suppress(OSError):
                path.write_bytes(content)
                note_write(path)
    return jax.jit(jax.export.deserialize(bytearray(content[32:])).call)


@functools.cache
def _code() -> tuple:
    """What a program depends on, beside its arguments."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    source = hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
    # Installing anything changes these folders, and a user's model may call any library.
    installed = [
        Path(it).stat().st_mtime_ns
        for it in (*site.getsitepackages(), site.getusersitepackages())
        if Path(it).is_dir()
    ]
    return source, installed, *(library.__version__ for library in (jax, diffrax, eqx))
