"""Values by label in a scenario: from its tables and keys into a model, and back as tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._model.axes import Axes, shape_with
from .._model.by_label import flattened, own_axes, split_entry
from .._model.model import AbstractModel, ModelT
from .._model.parameter import Spec, specs
from .._model.rule import RULE_KEYS
from .._model.schedule import Schedule
from ._document import partitioned, with_key

SCHEDULE_KEYS = ("days", "dates", "values", "linear", "earlier")


def is_by_label(spec: Spec, value: Any) -> bool:
    """Whether `value` is a table of labels, and not a schedule."""
    if not (spec.by or spec.by_age) or not isinstance(value, Mapping):
        return False
    return not any(isinstance(value.get(key), list) for key in ("days", "dates", "values", "table"))


def with_parameter(document: Mapping[str, Any], key: str, value: Any, cls: type) -> dict[str, Any]:
    """As `with_key`, within `[parameters]`. A key with labels leaves the other labels as they are."""
    (name, labels), (first, _, rest) = split_entry(key), key.partition(".")
    spec, given = specs(cls).get(name if labels else first), document.get("parameters", {})
    if spec is None or not (spec.by or spec.by_age) or not isinstance(given, Mapping):
        return with_key(document, f"parameters.{key}", value)
    is_of_schedule = rest.partition(".")[0] in (*SCHEDULE_KEYS, *RULE_KEYS) and not is_by_label(
        spec, given.get(first)
    )
    if labels or (rest and not is_of_schedule):
        key = key if labels else f"{first}[{rest}]"
        kept = {other: item for other, item in given.items() if other != key}
        return {**document, "parameters": kept | ({} if value is None else {key: value})}
    kept = {other: item for other, item in given.items() if not other.startswith(f"{first}[")}
    return with_key({**document, "parameters": kept}, f"parameters.{key}", value)


def with_labels(model: ModelT, key: str, value: Any) -> ModelT:
    """`model` with a table by label, or with one entry such as `risk[north]`."""
    return model.replace(**{split_entry(key)[0]: _by_labels(model, key, value)})


def entry_name(model: AbstractModel, key: str) -> str:
    """`risk.north` as `risk[north]`. Other names stay as they are."""
    name, _, rest = partitioned(key, ".")
    if not rest or name not in specs(type(model)):
        return key
    [labels] = _by_labels(model, f"{name}[{rest}]", None)
    return f"{name}[{', '.join(labels)}]"


def entries_of(model: AbstractModel, key: str, value: Any) -> dict[str, Any]:
    """A table whose keys are a parameter's labels, as entries. Anything else stays under its one key."""
    spec = specs(type(model)).get(key)
    if spec and is_by_label(spec, value):
        table, known = _by_labels(model, key, value), _known(own_axes(spec, model))
        if all(at[0] in known for at in table):
            return {f"{key}[{', '.join(at)}]": item for at, item in table.items()}
    return {entry_name(model, key): value}


def as_table(spec: Spec, model: AbstractModel) -> Any:
    """The parameter's value, as nested tables if it differs by label. A label may hold a schedule."""
    value = getattr(model, spec.name)
    numbers = value.values if isinstance(value, Schedule) else value
    if spec.kind != "number" or not (own := own_axes(spec, model)):
        return value
    if isinstance(value, Schedule):
        if value.earlier is not None or np.shape(numbers)[1:] != shape_with(own, own):
            return value
    elif np.shape(numbers) != shape_with(own, own):
        return value

    def nested(array: np.ndarray, axes: list[tuple[str, ...]]) -> Any:
        if axes:
            return {label: nested(part, axes[1:]) for label, part in zip(axes[0], array, strict=True)}
        return Schedule(value.days, array, value.linear) if array.ndim else array

    array = np.moveaxis(np.asarray(numbers), 0, -1) if isinstance(value, Schedule) else np.asarray(numbers)
    return nested(array, list(own.values()))


def _known(own: Axes) -> set[str]:
    return {label for labels in own.values() for label in labels}


def _by_labels(model: AbstractModel, key: str, value: Any) -> dict[tuple[str, ...], Any]:
    name, labels = split_entry(key)
    known = _known(own := own_axes(specs(type(model))[name], model))
    if labels and labels[0] not in known and "," not in labels[0]:
        labels = tuple(labels[0].replace('"', "").split("."))
    return {
        at if len(at) <= len(own) and known.issuperset(at) else _rejoined(at, known): item
        for at, item in flattened(value, labels)
    }


def _rejoined(parts: Sequence[str], known: set[str]) -> tuple[str, ...]:
    """Dotted keys cut a label such as `St. Ives` or `0.5` in two."""
    if not parts:
        return ()
    count = next((count for count in range(len(parts), 0, -1) if ".".join(parts[:count]) in known), 1)
    return (".".join(parts[:count]), *_rejoined(parts[count:], known))
