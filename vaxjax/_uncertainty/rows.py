"""Draws as the rows of a batch."""

from collections.abc import Sequence

import jax
import numpy as np
from jaxtyping import Bool

from .._batch.batch import Batch
from .._batch.rows import DRAW, Axis, checked_numbers, spec_of
from .._model.by_label import split_entry
from .._model.model import AbstractModel
from .._model.parameter import specs
from .posterior import Posterior, batched, with_draw


def draw_axis(model: AbstractModel, posterior: Posterior) -> Axis:
    for name, values in posterior.draws.items():
        checked_numbers(spec_of(model, name), values.ravel(), model)
    labels = {name: values for name, values in posterior.draws.items() if values.ndim == 1}
    return Axis(DRAW, len(posterior), batched(posterior), labels=labels)


def refused_by_model(batch: Batch) -> Bool[np.ndarray, " point"]:
    """Where the model's own `__check_init__` raises, which it cannot do inside a compiled program."""
    classes = [cls for cls in type(batch.model).__mro__ if cls is not AbstractModel]
    checks: Sequence = [vars(cls)["__check_init__"] for cls in classes if "__check_init__" in vars(cls)]
    refused, declared = np.zeros(len(batch), bool), specs(type(batch.model))
    rows = {name: values for name, values in batch.rows.items() if split_entry(name)[0] in declared}
    for index in range(len(batch) if checks else 0):
        model = with_draw(batch.model, jax.tree.map(lambda leaf, index=index: leaf[index], rows))
        try:
            for check in checks:
                check.__get__(model, type(model))()
        except (ValueError, AssertionError):
            refused[index] = True
    return refused
