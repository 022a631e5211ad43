"""The outcomes whose sensitivity is wanted."""

from collections.abc import Sequence

from .._errors import InputError
from .._model.model import AbstractModel
from .._model.structure import structure
from .._solver.outcomes import chosen_outcomes

_TOTALS = ("deaths", "infections")


def numeric_outcomes(model: AbstractModel, asked: str | Sequence[str] | None) -> tuple[str, ...]:
    """`asked`, checked. The default is the totals of deaths and infections, or else every number."""
    declared = structure(model).outcomes
    if asked is None:
        asked = [name for name in _TOTALS if name in declared]
        asked = asked or [name for name, outcome in declared.items() if not outcome.labels]
    names = chosen_outcomes(model, asked)
    for name in names:
        if declared[name].labels:
            raise InputError(
                f"`{name}` is text, so it has no sensitivity. Choose an outcome that is a number."
            )
    return names
