"""Draws of a model's parameters, and how they are put into a model."""

import dataclasses
import hashlib
import json
import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import ArrayLike, Float

from .._errors import InputError
from .._model.axes import Axes, listed, shape_with
from .._model.by_label import entry_names, mask_of, own_axes, split_entry
from .._model.model import AbstractModel, ModelT, model_name, region_of, with_numbers, with_values
from .._model.parameter import Spec, checked, specs
from .._model.rule import Rule, with_seeds
from .._model.schedule import Schedule
from .walk import Motion, Walk, unbounded

if TYPE_CHECKING:
    import xarray as xr

_LARGE_DRIFT = 2.0


@dataclasses.dataclass(frozen=True, eq=False)
class Posterior:
    """Draws of parameters, as `fit.posterior` gives them. Chains lie end to end along the first axis.

    **Attributes:**

    - `draws`: The constant parameters.
    - `walks`: The drifting ones.
    - `model`, `region`: What was fitted. Empty text matches anything.
    - `last_day`: The end of the data.
    - `converged`: Whether the fit can be trusted.
    - `settings`: The fitted model's parameters that are single or by label, as they were given.
    - `labels`: The axes of the draws that have a value for each label.
    """

    draws: dict[str, Float[np.ndarray, "draw ..."]]
    walks: dict[str, Walk] = dataclasses.field(default_factory=dict)
    model: str = ""
    region: str = ""
    last_day: float = -math.inf
    converged: bool = True
    settings: dict[str, Any] = dataclasses.field(default_factory=dict)
    labels: dict[str, Axes] = dataclasses.field(default_factory=dict)
    # For each fitted series, the terms in 1, `x` and `x**2` of the variance of a report of `x`.
    _noise: dict[str, list[float]] = dataclasses.field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        return list(self.draws | self.walks)

    def __len__(self) -> int:
        return len(next(iter([*self.draws.values(), *(walk.values for walk in self.walks.values())])))

    def take(self, index: ArrayLike) -> "Posterior":
        """The draws at these positions."""
        index = np.asarray(index)
        draws = {name: values[index] for name, values in self.draws.items()}
        walks = {name: walk.take(index) for name, walk in self.walks.items()}
        return dataclasses.replace(self, draws=draws, walks=walks)

    def thinned(self, count: int) -> "Posterior":
        """At most `count` draws, evenly spread."""
        return self.take(np.linspace(0, len(self) - 1, min(count, len(self))).round().astype(int))

    def to_xarray(self) -> "xr.Dataset":
        import xarray as xr

        variables: dict[str, Any] = {}
        for name, values in self.draws.items():
            own = {axis: list(labels) for axis, labels in self.labels.get(name, {}).items()}
            dimensions = own or [f"{name}_{axis}" for axis in range(values.ndim - 1)]
            variables[name] = xr.DataArray(values, own, ("draw", *dimensions))
        for name, walk in self.walks.items():
            law = {"step": walk.step} if walk.holds_still else walk.motion._asdict()
            variables[name] = xr.DataArray(
                walk.values,
                {f"{name}_day": walk.days},
                ("draw", f"{name}_day"),
                attrs={f"drift_{key}": float(np.median(value)) for key, value in law.items()},
            )
            for key, value in law.items():
                if np.ndim(value):
                    variables[f"{name}_drift_{key}"] = xr.DataArray(value, dims="draw", attrs={"of": name})
        about = {"model": self.model, "region": self.region, "last_day": self.last_day}
        about |= {"noise": json.dumps(self._noise)} if self._noise else {}
        return xr.Dataset(
            variables, attrs=about | {"converged": int(self.converged), "settings": json.dumps(self.settings)}
        )

    @classmethod
    def from_xarray(cls, dataset: "xr.Dataset") -> "Posterior":
        draws, walks, labels, about = {}, {}, {}, dataset.attrs
        for name, array in dataset.data_vars.items():
            if "drift_step" in array.attrs:
                law = [
                    dataset[site].values
                    if (site := f"{name}_drift_{key}") in dataset
                    else float(array.attrs.get(f"drift_{key}", 0.0))
                    for key in Motion._fields
                ]
                walks[name] = Walk(array[f"{name}_day"].values, array.values, *law)
            elif "of" not in array.attrs:
                draws[name] = array.values
                if own := [axis for axis in array.dims[1:] if axis in array.coords]:
                    labels[name] = {axis: tuple(map(str, array[axis].values)) for axis in own}
        facts = str(about["model"]), str(about["region"]), float(about["last_day"]), bool(about["converged"])
        return cls(
            draws, walks, *facts, json.loads(about["settings"]), labels, json.loads(about.get("noise", "{}"))
        )


def as_posterior(source: Any) -> Posterior:
    """The draws of a fit, of a loaded result, or of a dict from parameter names to arrays."""
    found = getattr(source, "posterior", source)
    if isinstance(found, Mapping):
        draws = {name: np.asarray(values, float) for name, values in found.items()}
        if len({values.shape[:1] for values in draws.values()}) != 1 or not all(
            v.ndim for v in draws.values()
        ):
            raise InputError("`posterior` must give the same number of draws for each parameter.")
        return Posterior(draws)
    if not isinstance(found, Posterior):
        raise InputError(
            f"`posterior` must be a fit, its loaded result or a dict of draws, but is {source!r}."
        )
    return found


def region_identity(model: AbstractModel) -> str:
    """A built-in region's name. A folder can move, so it is known by its people and their contacts."""
    if (region := region_of(model)) is None:
        return ""
    if region.name.isidentifier():
        return region.name
    numbers = np.concatenate([np.ravel(region.population), np.ravel(region.contacts)]).astype(np.float32)
    return f"folder {hashlib.sha256(numbers.tobytes()).hexdigest()[:8]} from {region.origin}"


def plain_settings(model: AbstractModel) -> dict[str, Any]:
    """The parameters that are one number, text, a flag or unset, and as lists those that differ by label."""
    plain = {name: _plain(spec, getattr(model, name), model) for name, spec in specs(type(model)).items()}
    return {name: it for name, it in plain.items() if isinstance(it, float | str | bool | list | None)}


def _plain(spec: Spec, value: Any, model: AbstractModel) -> Any:
    shape = getattr(value, "shape", None)
    if shape and own_axes(spec, model):
        return np.ravel(value).tolist() if np.ptp(value) else np.ravel(value)[0].item()
    return value.item() if shape == () else value


def labels_of(model: AbstractModel, draws: Mapping[str, np.ndarray]) -> dict[str, Axes]:
    """The axes of those draws that have a value for each label."""
    declared = specs(type(model))
    found = {name: own_axes(declared[name], model) for name, it in draws.items() if it.ndim > 1}
    return {name: own for name, own in found.items() if own}


def check_fits(posterior: Posterior, model: AbstractModel, named: Iterable[str] = ()) -> list[str]:
    """Raise unless the draws may go into `model`, and return what its user should know.

    `named` lists parameters that the user set on purpose, even if to their defaults.
    """
    name, region, declared = model_name(type(model)), region_identity(model), specs(type(model))
    for kind, theirs, ours in (("model", posterior.model, name), ("region", posterior.region, region)):
        if theirs and theirs != ours:
            raise InputError(
                f"The posterior is for the {kind} `{theirs}`, not `{ours}`. Use that {kind}, or fit again."
            )
    settings, notes = plain_settings(model), []
    for key in posterior.names:
        if (fitted := split_entry(key)[0]) not in declared:
            raise InputError(f"The posterior has draws of `{fitted}`, which is not a parameter of `{name}`.")
        spec, value = declared[fitted], getattr(model, fitted)
        default = spec.default
        if own_axes(spec, model) and default is not dataclasses.MISSING:
            default = _plain(spec, checked(spec, default, model), model)
        given = posterior.settings.get(fitted, default)
        _check_labels(posterior, key, model, [given, default])
        if isinstance(value, Schedule):
            is_set = not np.asarray(value.days)[0] >= posterior.last_day
        else:
            allowed = [given] if fitted in named else [given, default]
            is_set = bool(posterior.model) and fitted in settings and settings[fitted] not in allowed
        if is_set:
            raise InputError(
                f"`{fitted}` was fitted, so the posterior sets it. Leave it unset, or give it a "
                "schedule that "
                f"starts when the data end, on day {posterior.last_day:g} or later."
            )
    for other, theirs in posterior.settings.items():
        ours = settings.get(other, theirs)
        if other not in posterior.names and ours != theirs and None not in (ours, theirs):
            notes.append(_difference(declared[other], theirs, ours, model))
    if not posterior.converged:
        notes.append("The fit did not converge, so its draws and these results are not to be trusted.")
    return notes + drift_cautions(posterior, model)


def _check_labels(posterior: Posterior, key: str, model: AbstractModel, unfitted: list[Any]) -> None:
    """Draws must be for the model's labels, and a schedule must not quietly undo the fit of some."""
    name, labels = split_entry(key)
    spec, value = specs(type(model))[name], getattr(model, name)
    own, shape = own_axes(spec, model), np.shape(posterior.draws.get(key, ()))[1:]
    if labels:
        mask_of(spec, model, labels)
        if shape or isinstance(value, Schedule):
            raise InputError(f"Each draw of `{key}` must be one number, and `{name}` can have no schedule.")
    elif posterior.labels.get(name, own) != own or (own and shape not in ((), shape_with(own, own))):
        raise InputError(
            f"The draws of `{name}` are not for this model's labels of "
            f"{listed(own or posterior.labels[name])}, in its order. Use the model that was fitted."
        )
    if not (own and isinstance(value, Schedule) and value.earlier is None and np.ndim(value.values) > 1):
        return
    rows = np.reshape(value.values, (np.size(value.days), -1))
    draws = posterior.walks[name].values[:, -1] if name in posterior.walks else posterior.draws[name]
    for earlier in (it for it in unfitted if isinstance(it, float | list) and not (rows == it).all()):
        is_undone = (rows == earlier).all(axis=0) & (draws.reshape(len(draws), -1) != earlier).any(axis=0)
        for at in np.flatnonzero(is_undone)[:1]:
            raise InputError(
                f"`{name}` was fitted, and its schedule would put `{entry_names(spec, model)[at]}` back "
                f"to {rows[0, at]:g}, as before the fit. Schedule every label, or another parameter."
            )


def _difference(spec: Spec, theirs: Any, ours: Any, model: AbstractModel) -> str:
    if not (isinstance(theirs, list) or isinstance(ours, list)):
        return f"The fit had `{spec.name}` = {theirs}, but this has {ours}."
    names = entry_names(spec, model)
    if np.size(theirs) not in (1, len(names)):
        return f"The fit had other labels for `{spec.name}`."
    theirs, ours = np.broadcast_to(theirs, len(names)), np.broadcast_to(ours, len(names))
    at, *others = np.flatnonzero(theirs != ours)
    more = f" {len(others)} more of its labels differ." * bool(others)
    return f"The fit had `{names[at]}` = {theirs[at]}, but this has {ours[at]}.{more}"


def drift_factors(posterior: Posterior, model: AbstractModel) -> dict[str, float]:
    """Each median walk's highest value over its lowest. With two bounds, it is a ratio of odds."""
    declared = specs(type(model))
    return {
        name: float(np.exp(np.ptp(np.median(unbounded(declared[name], walk.values, np), axis=0))))
        for name, walk in posterior.walks.items()
    }


def drift_cautions(posterior: Posterior, model: AbstractModel) -> list[str]:
    return [
        f"Drift is doing much of the work: `{name}` changes by a factor of {factor:.1f}. The model may lack "
        "something, so treat its counterfactuals with care."
        for name, factor in drift_factors(posterior, model).items()
        if factor > _LARGE_DRIFT
    ]


def batched(posterior: Posterior) -> dict[str, Any]:
    """Each parameter's draws as a pytree with a leading axis, for `jax.lax.map` and `with_draw`."""
    walks = {
        name: (np.broadcast_to(walk.days, walk.values.shape), walk.values)
        for name, walk in posterior.walks.items()
    }
    return posterior.draws | walks


def with_draw(model: ModelT, draw: Mapping[str, Any]) -> ModelT:
    """`model` with one row of `batched`. Where it has a schedule, the draw holds until that starts."""
    values = {}
    for name, value in draw.items():
        value = Schedule(*value, linear=True) if isinstance(value, tuple) else value
        if isinstance(later := getattr(model, name, None), Rule):
            value = later.changed(earlier=value)
        elif isinstance(later, Schedule):
            value = Schedule(later.days, later.values, later.linear, earlier=value)
        values[name] = value
    model = with_numbers(model, values)
    return with_values(model, with_seeds(model, draw))


def walked_on(posterior: Posterior, model: AbstractModel, until: float, seed: int | None) -> Posterior:
    """The posterior with each drift going on to day `until`. It gets shocks only if there is a `seed`."""
    random, declared = None if seed is None else np.random.default_rng(seed), specs(type(model))
    walks = {
        name: walk.continued(declared[name], until, random) if name in declared else walk
        for name, walk in posterior.walks.items()
    }
    return dataclasses.replace(posterior, walks=walks)


def drift_notes(posterior: Posterior, until: float, forecast: bool) -> list[str]:
    """What becomes of the drift in a run that goes past the data."""
    if not posterior.walks or until <= posterior.last_day:
        return []
    is_still = all(walk.holds_still for walk in posterior.walks.values())
    calm = (
        "holds its last value" if is_still else "follows any trend and pull to its mean, with no new shocks"
    )
    conduct = "keeps walking" if forecast else calm
    return [f"After day {posterior.last_day:g}, the drift in {', '.join(posterior.walks)} {conduct}."]
