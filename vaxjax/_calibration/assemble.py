"""From positions, however they were found, to a `Fit`."""

import dataclasses
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from .._errors import InputError
from .._model.by_label import own_axes
from .._model.model import model_name, resolved
from .._model.parameter import specs
from .._model.structure import structure
from .._solver.jumps import missed_jumps
from .._types import Progress
from .._uncertainty.posterior import (
    Posterior,
    drift_cautions,
    drift_factors,
    labels_of,
    plain_settings,
    region_identity,
    with_draw,
)
from .._uncertainty.walk import Walk
from .forecast.predict import Prediction, predict, replicated, rt_days, rt_draws
from .forecast.scores import forecast_scores, wmape
from .method import Found
from .prior_cautions import caution_sentences, prior_cautions
from .problem.coordinates import prior_positions, site_values, slices
from .problem.drift import drift_site
from .problem.problem import Problem
from .problem.setup import Setup
from .result import Fit

_BANDS = {"q05": 0.05, "q25": 0.25, "q75": 0.75, "q95": 0.95}
_PRIOR_DRAWS = 1000
_WITHOUT_GRADIENTS = ("abc", "prior")
_DRAWS_FOR_JUMPS = 16


def assemble(setup: Setup, found: Found, settings: dict[str, Any], progress: Progress) -> Fit:
    problem, seed, shape = found.problem, settings["seed"], found.positions.shape[:2]
    positions = found.positions.reshape(-1, found.positions.shape[2])
    prediction = predict(problem, positions, progress=progress)._replace(**found.simulated)
    problem, prediction = _without_padding(setup.problem, problem, prediction)
    copies = replicated(problem, prediction, seed) if setup.noisy else prediction.expected
    fitted = _fitted_table(setup, prediction.expected, copies)
    values = _by_chain(setup.problem, prediction.values, shape)
    prior = prior_positions(problem, _PRIOR_DRAWS, seed)
    cautions = prior_cautions(problem, positions[:: max(1, len(positions) // 1000)], prior)
    problems = list(found.problems)
    if settings["method"] not in _WITHOUT_GRADIENTS:
        problems += _missed_jumps(problem, prediction)
    posterior = _posterior(problem, prediction, fitted, converged=not problems)
    factors = drift_factors(posterior, problem.model)
    warnings = [*caution_sentences(cautions), *drift_cautions(posterior, problem.model)]
    if settings["method"] == "map":
        warnings += [
            f"A best fit puts `{site}` too high, since a larger step needs smaller shocks. "
            "Use `nuts` to learn it."
            for name in problem.drifts
            if (site := drift_site(name, "step")) in problem.order
        ]
    outcomes = _outcomes(problem, fitted, np.hstack(copies), seed)
    if outcomes["wmape"] > 0.3:
        warnings.append(
            f"The fit is poor: wMAPE is {outcomes['wmape']:.2f}. Look at the plot before using it."
        )
    warnings = [*setup.notes, *found.warnings, *(warnings if settings["method"] != "prior" else [])]
    outcomes |= {"largest_drift": max(factors.values())} if factors else {}
    outcomes |= {name: float(totals.mean()) for name, totals in prediction.totals.items()}
    diagnostics = {"method": settings["method"], "converged": not problems}
    diagnostics |= dict.fromkeys(["max_r_hat", "min_ess_bulk", "divergences"]) | found.diagnostics | cautions
    count = sum(
        where.stop - where.start
        for name, where in slices(setup.problem).items()
        if not name.endswith("_noise")
    )
    diagnostics |= {
        "parameters": count,
        "likelihoods": [stream.likelihood for stream in problem.streams if setup.noisy],
    }
    diagnostics |= {"step_days": problem.plan.step}
    prior_values = {name: it[0] for name, it in site_values(found.problem, prior[None]).items()}
    prior_values = _by_chain(setup.problem, prior_values, (1, len(prior)))
    groups = {
        "posterior": _by_draw(problem.whole(values, shape), problem),
        "prior": _by_draw(problem.whole(prior_values, (1, len(prior))), problem),
        "sample_stats": _by_draw(found.stats, problem),
        "fitted": _fitted_dataset(setup, fitted),
        "drift": xr.Dataset(
            {name: _bands(name, walk.days, walk.values) for name, walk in posterior.walks.items()}
        ),
        "draws": posterior.to_xarray(),
    }
    if setup.noisy:
        pointwise = np.hstack(prediction.log_likelihood)[:, ~fitted["held_out"].to_numpy()]
        groups["log_likelihood"] = xr.Dataset(
            {"data": (("chain", "draw", "observation"), pointwise.reshape(*shape, -1))}
        )
    try:
        if (rt := rt_draws(found.problem, positions)) is not None:
            bands = _bands("rt", rt_days(problem), rt)
            groups["rt"] = xr.Dataset({"rt": bands.sel(rt_day=slice(setup.problem.plan.end))})
    except InputError as error:
        warnings.append(f"Rt is not shown. {error}")
    estimates = _estimates(values, problem, found.mixed)
    data = xr.DataTree.from_dict({name: group for name, group in groups.items() if group.data_vars})
    return Fit(
        problem.model,
        posterior,
        data,
        fitted,
        estimates,
        outcomes,
        diagnostics,
        tuple(problems),
        tuple(warnings),
        settings,
    )


def _without_padding(own: Problem, padded: Problem, prediction: Prediction) -> tuple[Problem, Prediction]:
    """A series that was fitted beside longer ones has further rows, which only repeat its last."""

    def cut(arrays: list[np.ndarray]) -> list[np.ndarray]:
        return [it[:, : np.size(stream.value)] for it, stream in zip(arrays, own.streams, strict=True)]

    rows = {"expected": cut(prediction.expected), "log_likelihood": cut(prediction.log_likelihood)}
    return dataclasses.replace(padded, streams=own.streams), prediction._replace(**rows)


def _by_chain(own: Problem, values: dict[str, np.ndarray], shape: tuple[int, ...]) -> dict[str, np.ndarray]:
    """Each site's draws, less any knots of a drift that pad it."""
    sizes = {name: own.priors[name].shape() for name in own.order}
    return {name: values[name][:, *map(slice, size)].reshape(*shape, *size) for name, size in sizes.items()}


def _missed_jumps(problem: Problem, prediction: Prediction) -> list[str]:
    count = len(prediction.expected[0])
    models = [
        with_draw(problem.model, jax.tree.map(lambda draws, at=at: draws[at], prediction.draw))
        for at in range(0, count, max(1, count // _DRAWS_FOR_JUMPS))
    ]
    watched = [stream.name for stream in problem.streams]
    missed = missed_jumps(models, problem.plan, [*_fitted(problem), *problem.drifts], watched=watched)
    return [f"{sentence} Until then, the fit is not to be trusted." for sentence in missed]


def _fitted(problem: Problem) -> list[str]:
    """The parameters that the sites are, or are a part of."""
    owners = {it.site: it.parameter for it in problem.entries}
    return list(dict.fromkeys(owners.get(site, site) for site in problem.order))


def _fitted_table(setup: Setup, expected: list[np.ndarray], copies: list[np.ndarray]) -> pd.DataFrame:
    """A row for each observation. A count runs from `day` up to `end`, and a level has the two equal."""
    tables, origin = [], setup.origin
    axes, streams = structure(setup.problem.model).axes, setup.problem.streams
    blank = {axis: "" for axis in axes if any(it.places and axis in it.places.axes for it in streams)}
    for stream, means, data in zip(streams, expected, copies, strict=True):
        table: dict[str, Any] = {"series": stream.name, **blank, "age": stream.ages or ""}
        for axis, at in zip(stream.places.axes, stream.places.labels, strict=True) if stream.places else ():
            table[axis] = np.take(axes[axis], np.asarray(at, int))
        table |= {"day": stream.start, "end": stream.end}
        if origin is not None:
            table["date"] = np.datetime64(origin) + np.asarray(stream.start).astype("timedelta64[D]")
        table |= {"observed": stream.value, "median": np.median(means, axis=0)}
        table |= {name: np.quantile(data, level, axis=0) for name, level in _BANDS.items()}
        tables.append(pd.DataFrame(table | {"held_out": ~np.asarray(stream.fitted)}))
    return pd.concat(tables, ignore_index=True)


def _fitted_dataset(setup: Setup, fitted: pd.DataFrame) -> xr.Dataset:
    table = fitted.drop(columns="date", errors="ignore").astype({"held_out": int})
    variables = {name: ("row", np.array(table[name].tolist())) for name in table}
    return xr.Dataset(variables, attrs={"origin": str(setup.origin or "")})


def _posterior(problem: Problem, prediction: Prediction, fitted: pd.DataFrame, converged: bool) -> Posterior:
    last_day, draws, walks = float(fitted["end"].to_numpy()[~fitted["held_out"].to_numpy()].max()), {}, {}
    for name in dict.fromkeys([*_fitted(problem), *prediction.draw]):
        if name in problem.drifts:
            days, values = prediction.draw[name]
            # Knots in held-out weeks were a forecast, and are not part of what was learnt.
            kept = max(2, int(np.searchsorted(days[0], last_day)) + 1)
            spec, sites = specs(type(problem.model))[name], problem.fixed | prediction.values
            motion = problem.drifts[name].motion(spec, sites, values[:, 0], np)
            walks[name] = Walk(days[0, :kept], values[:, :kept], *motion)
        elif name in prediction.draw:
            draws[name] = prediction.draw[name]
    model = problem.model
    return Posterior(
        draws,
        walks,
        model_name(type(model)),
        region_identity(model),
        last_day,
        converged,
        plain_settings(resolved(model)),
        labels_of(model, draws),
        {
            it.name: found
            for it in problem.streams
            if (found := it.variance(problem.fixed | prediction.values))
        },
    )


def _outcomes(problem: Problem, fitted: pd.DataFrame, copies: np.ndarray, seed: int) -> dict[str, float]:
    """Scores of the first series under their plain names, and of the others with their series in front."""
    outcomes = {}
    for stream in problem.streams:
        own = (fitted["series"] == stream.name).to_numpy()
        rows: Any = fitted.loc[own & ~fitted["held_out"]]
        scores = {
            "wmape": wmape(rows["observed"], rows["median"]),
            "coverage_90": float(rows["observed"].between(rows["q05"], rows["q95"]).mean()),
        }
        if fitted["held_out"].to_numpy()[own].any():
            scores |= forecast_scores(fitted.loc[own], copies[:, own], seed)
        outcomes |= {stream.site(name) if outcomes else name: score for name, score in scores.items()}
    return outcomes


def _by_draw(values: dict[str, np.ndarray], problem: Problem) -> xr.Dataset:
    model, declared = problem.model, specs(type(problem.model))
    labels = {it.parameter: own_axes(declared[it.parameter], model) for it in problem.entries}
    labels |= {site: {f"{site}_day": names} for site, names in problem.weekday_sites().items()}
    variables = {}
    for name, array in values.items():
        own = labels.get(name) or [f"{name}_{axis}" for axis in range(array.ndim - 2)]
        variables[name] = (("chain", "draw", *own), np.asarray(array))
    coordinates = {axis: list(it) for name in values for axis, it in labels.get(name, {}).items()}
    about = {"drift_sites": " ".join(map(drift_site, problem.drifts))}
    dataset = xr.Dataset(variables, coordinates, about)
    return dataset.assign_coords({axis: dataset[axis].to_numpy() for axis in ("chain", "draw") if values})


def _bands(name: str, days: np.ndarray, draws: Float[np.ndarray, "draw time"]) -> xr.DataArray:
    coordinates = {"quantile": [0.05, 0.5, 0.95], f"{name}_day": days}
    return xr.DataArray(np.quantile(draws, coordinates["quantile"], axis=0), coordinates, tuple(coordinates))


def _estimates(values: dict[str, np.ndarray], problem: Problem, mixed: dict[str, tuple]) -> pd.DataFrame:
    walks = set(map(drift_site, problem.drifts))
    rows = []
    found = problem.columns({name: array for name, array in values.items() if name not in walks})
    for name, draws in found.items():
        row = {"parameter": name, "median": np.median(draws)}
        row |= {"q05": np.quantile(draws, 0.05), "q95": np.quantile(draws, 0.95)} if draws.size > 1 else {}
        rows.append(row | dict(zip(("r_hat", "ess_bulk", "ess_tail"), mixed.get(name, ()), strict=False)))
    return pd.DataFrame(rows)
