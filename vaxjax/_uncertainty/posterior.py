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
from .._model.model import AbstractModel, ModelT, model_name, region_of, with_values
from .._model.parameter import Spec, specs
from .._model.schedule import Schedule

if TYPE_CHECKING:
    import xarray as xr

_LARGE_DRIFT = 2.0


@dataclasses.dataclass(frozen=True, eq=False)
class Walk:
    """A drifting parameter: its value on each of `days`, joined by straight lines.

    From one day to the next it moves by a normal step of size `step`, on the scale of `unbounded`.
    """

    days: Float[np.ndarray, " knot"]
    values: Float[np.ndarray, "draw knot"]
    step: float


@dataclasses.dataclass(frozen=True, eq=False)
class Posterior:
    """Draws of parameters, as `fit.posterior` gives them. Chains lie end to end along the first axis.

    **Attributes:**

    - `draws`: The constant parameters.
    - `walks`: The drifting ones.
    - `model`, `region`: What was fitted. Empty text matches anything.
    - `last_day`: The end of the data.
    - `converged`: Whether the fit can be trusted.
    - `settings`: The fitted model's single-valued parameters, as they were given.
    """

    draws: dict[str, Float[np.ndarray, "draw ..."]]
    walks: dict[str, Walk] = dataclasses.field(default_factory=dict)
    model: str = ""
    region: str = ""
    last_day: float = -math.inf
    converged: bool = True
    settings: dict[str, Any] = dataclasses.field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        return list(self.draws | self.walks)

    def __len__(self) -> int:
        return len(next(iter([*self.draws.values(), *(walk.values for walk in self.walks.values())])))

    def take(self, index: ArrayLike) -> "Posterior":
        """The draws at these positions."""
        index = np.asarray(index)
        draws = {name: values[index] for name, values in self.draws.items()}
        walks = {
            name: dataclasses.replace(walk, values=walk.values[index]) for name, walk in self.walks.items()
        }
        return dataclasses.replace(self, draws=draws, walks=walks)

    def thinned(self, count: int) -> "Posterior":
        """At most `count` draws, evenly spread."""
        return self.take(np.linspace(0, len(self) - 1, min(count, len(self))).round().astype(int))

    def to_xarray(self) -> "xr.Dataset":
        import xarray as xr

        variables: dict[str, Any] = {
            name: (("draw", *(f"{name}_{axis}" for axis in range(values.ndim - 1))), values)
            for name, values in self.draws.items()
        }
        for name, walk in self.walks.items():
            variables[name] = xr.DataArray(
                walk.values,
                {f"{name}_day": walk.days},
                ("draw", f"{name}_day"),
                attrs={"drift_step": walk.step},
            )
        about = {"model": self.model, "region": self.region, "last_day": self.last_day}
        return xr.Dataset(
            variables, attrs=about | {"converged": int(self.converged), "settings": json.dumps(self.settings)}
        )

    @classmethod
    def from_xarray(cls, dataset: "xr.Dataset") -> "Posterior":
        draws, walks, about = {}, {}, dataset.attrs
        for name, array in dataset.data_vars.items():
            if "drift_step" in array.attrs:
                walks[name] = Walk(
                    array[f"{name}_day"].values, array.values, float(array.attrs["drift_step"])
                )
            else:
                draws[name] = array.values
        facts = str(about["model"]), str(about["region"]), float(about["last_day"]), bool(about["converged"])
        return cls(draws, walks, *facts, json.loads(about["settings"]))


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
    """The parameters that are one number, text, a flag or unset."""
    values = {name: getattr(model, name) for name in specs(type(model))}
    plain = {
        name: value.item() if getattr(value, "shape", None) == () else value for name, value in values.items()
    }
    return {name: value for name, value in plain.items() if isinstance(value, float | str | bool | None)}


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
    for fitted in posterior.names:
        if fitted not in declared:
            raise InputError(f"The posterior has draws of `{fitted}`, which is not a parameter of `{name}`.")
        value, given = getattr(model, fitted), posterior.settings.get(fitted, declared[fitted].default)
        if isinstance(value, Schedule):
            is_set = not value.days[0] >= posterior.last_day  # pyright: ignore[reportIndexIssue]
        else:
            allowed = [given] if fitted in named else [given, declared[fitted].default]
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
            notes.append(f"The fit had `{other}` = {theirs}, but this has {ours}.")
    if not posterior.converged:
        notes.append("The fit did not converge, so its draws and these results are not to be trusted.")
    return notes + drift_cautions(posterior, model)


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
        if isinstance(later := getattr(model, name), Schedule):
            value = Schedule(later.days, later.values, later.linear, earlier=value)
        values[name] = value
    return with_values(model, values)


def walked_on(posterior: Posterior, model: AbstractModel, until: float, seed: int) -> Posterior:
    """The posterior with each drift walking on to day `until`, as a forecast needs."""
    random, walks = np.random.default_rng(seed), {}
    for name, walk in posterior.walks.items():
        spec, gap = specs(type(model))[name], walk.days[-1] - walk.days[-2]
        count = max(0, math.ceil((until - walk.days[-1]) / gap))
        steps = random.normal(0, walk.step, (len(posterior), count)).cumsum(axis=1)
        further = bounded(spec, unbounded(spec, walk.values[:, -1:], np) + steps, np)
        days = np.concatenate([walk.days, walk.days[-1] + gap * np.arange(1, count + 1)])
        walks[name] = Walk(days, np.hstack([walk.values, further]), walk.step)
    return dataclasses.replace(posterior, walks=walks)


def unbounded(spec: Spec, value: Any, xp: Any) -> Any:
    """The scale on which a parameter drifts: the log, or the log odds if it has two bounds."""
    low, high = spec.bounds
    above, below = (xp.log(abs(value - bound)) if math.isfinite(bound) else 0.0 for bound in (low, high))
    return above - below if math.isfinite(low) or math.isfinite(high) else value


def bounded(spec: Spec, position: Any, xp: Any) -> Any:
    """The inverse of `unbounded`."""
    low, high = spec.bounds
    if math.isfinite(low) and math.isfinite(high):
        return low + (high - low) * (1 + xp.tanh(position / 2)) / 2
    if math.isfinite(low):
        return low + xp.exp(position)
    return high - xp.exp(-position) if math.isfinite(high) else position
