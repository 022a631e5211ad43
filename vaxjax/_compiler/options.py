"""XLA's options, chosen for each program that holds a solve. All other programs compile as JAX would.

A solve is thousands of steps over small arrays, and runs several times faster if each loop is one kernel.
That slows large matrix products, so the choice follows from the size of the program's products. JAX takes
options only at the outermost `jit`, which may be the user's, so they are added as a program is compiled.
"""

import contextlib
import functools
import importlib
import math
import os
from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jaxlib import xla_client
from jaxlib.mlir import ir

from .settings import is_turned_off

T = TypeVar("T")

_MARK = "vaxjax_solve"
# The multiplications above which a library's matrix product beats a plain loop.
_LARGE_PRODUCT = 1_000_000
_FOR_ANY: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False}
_FOR_SMALL: dict[str, Any] = {
    # Library fusions cannot sit inside a one-kernel loop.
    "xla_cpu_experimental_ynn_fusion_type": "",
    # Otherwise a batch of small products goes to a threaded library, which is three times slower.
    "xla_cpu_multi_thread_eigen": False,
    # This compiles a third sooner, and the loops over ages run faster too.
    "xla_backend_optimization_level": 1,
}
_EXTRA_FOR_SMALL = {
    # Each loop is one kernel.
    "xla_cpu_small_while_loop_byte_threshold": "1000000000",
    # The default tiles of a matrix product do not fit in 16 registers.
    "xla_llvm_ir_gemm_tile_size": "4:2:2*vectwidth",
}


def marked(value: T) -> T:
    """`value`, and a mark on the program that uses it, which outlasts `vmap`, `grad` and `jax.export`."""
    return _marking(value)


def _identity(value: Any) -> Any:
    return jax.lax.optimization_barrier(value)


_identity.__name__ = _MARK
_marking = jax.jit(_identity)


def fast_path_off() -> str | None:
    """Why time loops are not compiled as one kernel, or `None` if they are."""
    if is_turned_off("VAXJAX_FAST"):
        return "VAXJAX_FAST is 0"
    return None if _is_installed else "this version of JAX compiles in a way that vaxjax does not know"


def _chosen(module: ir.Module, options: Any) -> Any:
    """`options` with ours added, if `module` holds a solve. The user's own flags and options win."""
    if not any(_MARK in str(function.attributes["sym_name"]) for function in module.body.operations):
        return options
    is_small, flags = _largest_product(module) < _LARGE_PRODUCT, os.environ.get("XLA_FLAGS", "")
    extra = b"".join(_extra_option(*it) for it in _EXTRA_FOR_SMALL.items() if is_small and it[0] not in flags)
    wanted = _FOR_ANY | _FOR_SMALL if is_small else _FOR_ANY
    ours = {name: value for name, value in wanted.items() if name not in flags and _accepts(name)}
    changed = xla_client.CompileOptions.ParseFromString(options.SerializeAsString() + extra)
    changed.env_option_overrides = list((ours | dict(options.env_option_overrides)).items())
    return changed


def _largest_product(module: ir.Module) -> float:
    sizes = [0.0]

    def visit(operation: Any) -> Any:
        if operation.name == "stablehlo.dot_general":
            # Each of the three dimensions of a product is in two of its three arrays.
            arrays = [*operation.operands, *operation.results]
            sizes.append(math.sqrt(math.prod(math.prod(array.type.shape) for array in arrays)))
        return ir.WalkResult.ADVANCE

    module.operation.walk(visit)
    return max(sizes)


def _extra_option(name: str, value: str) -> bytes:
    """An entry of `xla_backend_extra_options`, which Python cannot set. Joined protocol buffers merge."""
    message = _field(1, name.encode()) + _field(2, value.encode())
    # Within the debug options, within the build options, within the compile options.
    for number in (500, 3, 3):
        message = _field(number, message)
    return message


def _field(number: int, content: bytes) -> bytes:
    def varint(value: int) -> bytes:
        return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + varint(value >> 7)

    return varint(number << 3 | 2) + varint(len(content)) + content


@functools.cache
def _accepts(name: str) -> bool:
    """XLA's options come and go between versions."""
    try:
        with jax.default_device(jax.devices("cpu")[0]):
            jax.jit(lambda: None).lower().compile({name: (_FOR_ANY | _FOR_SMALL)[name]})
    except jax.errors.JaxRuntimeError:
        return False
    return True


def _choosing(compile_program: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(compile_program)
    def compiled(backend: Any, module: Any, devices: Any, options: Any, *others: Any, **named: Any) -> Any:
        if backend.platform == "cpu" and fast_path_off() is None:
            options = _chosen(module, options)
        return compile_program(backend, module, devices, options, *others, **named)

    return compiled


_is_installed = False
with contextlib.suppress(ImportError, AttributeError):
    _compiler: Any = importlib.import_module("jax._src.compiler")
    _compiler.compile_or_get_cached = _choosing(_compiler.compile_or_get_cached)
    _is_installed = True
