"""Results with one row a point, as a labelled data set."""

import dataclasses
import json
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
import xarray as xr

from .._batch.batch import STATUS
from .._batch.execute import Done
from .._batch.rows import DRAW, POINT
from .._errors import InputError
from .._model.by_label import split_entry
from .._model.labelled import people_unit
from .._model.model import AbstractModel, model_name, region_of, schedules_of
from .._model.parameter import specs
from .._model.region import Source
from .._model.structure import structure
from .._solver.outcomes import Status, models_to_solve, read_outcomes, solve_all
from .._solver.plan import Plan
from .._uncertainty.posterior import Posterior
from .design import Design
from .one_point import ERROR

STATUSES = (*(status.name.lower() for status in Status), "no_root", "jump", "flat")
_TROUBLES = {
    "inaccurate": "missed the tolerance",
    "failed": "could not be solved",
    "invalid": "have values that the model refuses, such as a negative first state or rate",
}
Described = Mapping[str, Mapping[str, Any]]
SUBJECT = "vaxjax"


@dataclasses.dataclass(frozen=True, eq=False)
class Subject:
    """What was swept. It lies in a data set's encoding, for `vx.save_result`, and copies share it."""

    model: AbstractModel | None
    posterior: Posterior | None = None
    sources: tuple[Source, ...] = ()
    # The defaults that differ between the points.
    following: tuple[str, ...] = ()

    def __deepcopy__(self, memo: dict) -> "Subject":
        return self

    def __reduce__(self) -> tuple:
        """A pickled data set must open where the model's code is missing."""
        return Subject, (None,)


def check_names(design: Design, names: Sequence[str]) -> None:
    """Refuse, before any work, a sweep in which two things would share a name."""
    taken = [*names, STATUS, ERROR]
    for axis in design.axes:
        taken += [*axis.labels, *([] if axis.name in axis.labels else [axis.name])]
    if repeated := [name for name in taken if taken.count(name) > 1]:
        raise InputError(f"This sweep would use the name `{repeated[0]}` twice. Rename one of them.")


def outcome_attributes(model: AbstractModel, name: str) -> dict[str, Any]:
    outcome = structure(model).outcomes[name]
    unit = outcome.unit.replace("people", people_unit(model))
    about = {"role": "outcome", "units": unit, "long_name": outcome.doc}
    return about | ({"labels": json.dumps(outcome.labels)} if outcome.labels else {})


def parameter_attributes(model: AbstractModel, name: str) -> dict[str, Any]:
    spec = specs(type(model)).get(split_entry(name)[0])
    return {"role": "parameter", "units": spec.unit, "long_name": spec.doc} if spec else {"role": "remark"}


def as_dataset(design: Design, done: Done, described: Described, settings: Mapping[str, Any]) -> xr.Dataset:
    """`described` holds the attributes of each result to keep. The caveats go in the attribute `warnings`."""
    model, dims, shape = design.groups[0].model, [axis.name for axis in design.axes], design.shape
    variables = {}
    for name, attributes in described.items():
        values = done.results[name]
        if "labels" in attributes:
            labels = json.loads(attributes["labels"])
            values = np.array([*labels, ""], object)[np.nan_to_num(values, nan=len(labels)).astype(int)]
        days = ["day"] * (values.ndim - 1)
        variables[name] = ([*dims, *days], values.reshape(shape + values.shape[1:]), dict(attributes))
    status = done.results[STATUS]
    variables[STATUS] = (dims, np.array(STATUSES, object)[status].reshape(shape), {"role": "status"})
    about_error = {"role": "error", "long_name": "Estimated error, in the terms of the tolerance."}
    variables[ERROR] = (dims, done.results[ERROR].reshape(shape), about_error)
    coordinates: dict[str, Any] = {}
    for axis in design.axes:
        if axis.name in (POINT, DRAW):
            coordinates[axis.name] = np.arange(axis.length)
        for name, labels in axis.labels.items():
            coordinates[name] = (axis.name, labels, parameter_attributes(model, name))
    counts = np.bincount(status, minlength=len(STATUSES))
    regions = [region for group in design.groups if (region := region_of(group.model))]
    attributes = {
        "model": model_name(type(model)),
        "analysis": "sweep",
        "points": len(design),
        **{f"points_{name}": int(n) for name, n in zip(STATUSES, counts, strict=True) if n or name == "ok"},
        **settings,
        **done.facts,
        **({"synthetic": int(any(region.synthetic for region in regions))} if regions else {}),
    }
    dataset = xr.Dataset(variables, coordinates, attributes)
    sources = tuple(dict.fromkeys(source for group in design.groups for source in group.model.sources()))
    dataset.encoding[SUBJECT] = Subject(design.model, design.posterior, sources, _following(design))
    if any(group.model.discontinuity() for group in design.groups):
        dataset.attrs["chatters"] = 1
    add_warnings(dataset, [*design.notes, *done.notes])
    return dataset


def _following(design: Design) -> tuple[str, ...]:
    declared = specs(type(design.model)).items()
    unset = [name for name, spec in declared if spec.follows and getattr(design.model, name) is None]
    if not unset:
        return ()
    own, *others = (m.values() for m in (design.model, *(m for g in design.groups for m in g.extremes())))
    return tuple(name for name in unset if not all(np.array_equal(own[name], it[name]) for it in others))


def warnings_of(dataset: xr.Dataset) -> list[str]:
    return dataset.attrs.get("warnings", "").splitlines()


def add_warnings(dataset: xr.Dataset, warnings: Sequence[str]) -> None:
    dataset.attrs["warnings"] = "\n".join(dict.fromkeys([*warnings_of(dataset), *warnings]))


def flagged(dataset: xr.Dataset) -> dict[str, str]:
    """A sentence for each kind of trouble that some points had."""
    found = {}
    for status, trouble in _TROUBLES.items():
        if count := dataset.attrs.get(f"points_{status}"):
            found[status] = (
                f"{count:,} of {dataset.attrs['points']:,} points {trouble}. They have the status "
                f"`{status}`, and are left out of summaries."
            )
    if "inaccurate" in found and ERROR in dataset:
        errors = dataset[ERROR].to_numpy()
        if (worst := errors[np.isfinite(errors)].max(initial=0)) > dataset.attrs["tolerance"]:
            found["inaccurate"] += f" Their error is up to {worst:.1e}: raise `tolerance` to accept them."
    return found


def why_undefined(model: AbstractModel, name: str, plan: Plan) -> str:
    reasons: dict[str, str] = {}

    def trace(model: AbstractModel) -> None:
        reasons.update(read_outcomes(model, [name], solve_all(models_to_solve(model, [name]), plan)[0])[1])

    if schedules_of(model):
        jax.eval_shape(trace, model)
    return reasons.get(name) or structure(model).outcomes[name].undefined or "it is not a finite number"
