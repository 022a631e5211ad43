"""Programs on disk: the traced ones of built-in models, and the repair of JAX's compiled ones.

JAX's own cache spares compiling but not tracing, which is most of a repeated `vaxjax run`.
"""

import contextlib
import contextvars
import functools
import hashlib
import importlib
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp

from .settings import programs_folder
from .tracers import is_traced

_is_keeping = contextvars.ContextVar("is_keeping", default=False)


@contextlib.contextmanager
def keeping_programs(model: object) -> Iterator[None]:
    """Use the kept programs for `model`, if it is built in. Only tracing shows which files a user's reads."""
    token = _is_keeping.set(type(model).__module__.startswith("vaxjax."))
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
        return _program(function, folder, tree, kinds, (layout, *static))(*leaves)

    return call


@functools.cache
def _program(function: Callable, folder: Path, tree: Any, kinds: tuple, static: tuple) -> Callable:
    description = repr((_code(), jax.default_backend(), function.__name__, tree, kinds, static))
    name = hashlib.sha256(re.sub(r" at 0x\w+", "", description).encode()).hexdigest()
    path = folder / f"traced-{name}"
    content = path.read_bytes() if path.is_file() else b""
    # A damaged file is traced again.
    if hashlib.sha256(content[32:]).digest() != content[:32]:
        others = static[0].unflatten(static[1:])
        flat = jax.jit(lambda *leaves: function(*eqx.combine(tree.unflatten(leaves), others)))
        body = bytes(jax.export.export(flat)(*kinds).serialize())
        content = hashlib.sha256(body).digest() + body
        with contextlib.suppress(OSError):
            path.write_bytes(content)
    return jax.jit(jax.export.deserialize(bytearray(content[32:])).call)


@functools.cache
def _code() -> tuple:
    """What a program depends on, beside its arguments."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    source = hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
    return source, *(library.__version__ for library in (jax, diffrax, eqx))


def _repairing(read: Callable[..., tuple]) -> Callable[..., tuple]:
    """JAX warns of a damaged entry, and never writes over one. Once it is gone, it is written anew."""

    def repaired(key: str, *arguments: Any, **options: Any) -> tuple:
        try:
            return read(key, *arguments, **options)
        except Exception:
            folder = programs_folder()
            if folder is None or jax.config.values["jax_compilation_cache_dir"] != str(folder):
                raise
            (folder / f"{key}-cache").unlink(missing_ok=True)
            return None, None

    return repaired


with contextlib.suppress(ImportError, AttributeError):
    _compiled: Any = importlib.import_module("jax._src.compilation_cache")
    _compiled.get_executable_and_time = _repairing(_compiled.get_executable_and_time)
