"""A function of a problem, compiled once for all problems of its shape and run on the caller's thread."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from ..._batch.blas import one_blas_thread
from ..._compiler.lanes import Layout, Program, program_for
from ..._model.structure import structure
from .problem import Problem

_SCALAR_LANES, _ROWS_A_CALL = 32, 512


def program(function: Callable, problem: Problem, row: Any, *, many: bool = False) -> Program:
    """The program of `function(problem, row)`. With `many`, small models advance several rows together."""
    lanes = _SCALAR_LANES if many and not any(structure(problem.model).states.values()) else 1
    layout = Layout(lanes, False, _ROWS_A_CALL if many else 1)
    device = jax.config.values["jax_default_device"] or jax.devices()[0]
    return program_for((_applied, function), layout, problem, row, device)


def at_each(function: Callable, problem: Problem, rows: Any, *, many: bool = False) -> Any:
    """`function(problem, row)` for each row of a pytree, as NumPy arrays."""
    first, count = jax.tree.map(lambda leaf: leaf[0], rows), len(jax.tree.leaves(rows)[0])
    with one_blas_thread():
        return program(function, problem, first, many=many).run(problem, rows, np.arange(count), 0)


def _applied(function: Callable, problem: Problem, row: Any, key: Any) -> Any:
    return function(problem, row)
