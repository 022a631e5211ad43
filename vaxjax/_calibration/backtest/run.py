"""Fit each place at each origin, forecast, and score."""

import dataclasses
import functools
import inspect
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from ..._batch.execute import Where
from ..._batch.limits import whole_number
from ..._errors import InputError, SolveError, unknown
from ..._model.model import AbstractModel
from ..._solver.plan import first_plan
from ..._types import no_progress
from ..many.engine import each_problem
from ..nuts.method import Nuts
from ..problem.setup import set_up
from . import cautions, tables
from .origins import chosen_origins, spelt
from .places import Place, read_places
from .result import Forecast
from .rounds import Round, TooFewDataError, round_at
from .tasks import AbstractTask, ByLaplace, ByNuts, Verdict

# The arguments of `vx.fit` that describe each round's problem, with their defaults.
DESCRIPTION = {
    name: it.default
    for name, it in inspect.signature(set_up).parameters.items()
    if name not in ("model", "data", "noisy", "days", "hold_out_weeks")
}
_EFFORT = {"starts": (1, 1000), "draws": (4, 100_000), "chains": (1, 64), "warmup": (1, 100_000)}
OPTIONS = ("by", "origins", "weeks", "window_weeks", "method", "seed", *_EFFORT, *DESCRIPTION)
_LIMITS = _EFFORT | {"weeks": (1, 52), "window_weeks": (1, 1000), "seed": (0, 2**32 - 1)}


def run_forecasts(model: AbstractModel, data: Any, given: Mapping[str, Any], where: Where) -> Forecast:
    """`given` has some of `OPTIONS`, and none of them is `None`."""
    settings = _checked(given)
    description = {name: settings.get(name, default) for name, default in DESCRIPTION.items()}
    first_plan(model, None, description["tolerance"])
    places, unreadable, notes = read_places(model, data, settings.get("by"), description)
    last, dated = max(place.last_day for place in places), places[0].dated
    origins = chosen_origins(settings["origins"], last, dated) if "origins" in settings else None
    fits = {
        (label, origin): ("unreadable", np.nan, reason)
        for label, reason in unreadable.items()
        for origin in origins or [last]
    }
    wanted = [(place, origin) for place in places for origin in origins or [place.aligned(last)]]
    rounds, progress = [], where.get("progress", no_progress)
    for count, (place, origin) in enumerate(wanted):
        progress("Preparing", count, len(wanted))
        try:
            _check_alignment(place, origin)
            rounds.append(
                round_at(model, place, origin, settings["weeks"], settings.get("window_weeks"), description)
            )
        except InputError as error:
            status = "skipped" if isinstance(error, TooFewDataError) else "unreadable"
            fits[place.label, origin] = status, np.nan, str(error)
    progress("Preparing", len(wanted), len(wanted))
    if not rounds:
        reasons = [fits[place.label, origin] for place, origin in wanted]
        raise InputError(max(reasons, key=lambda it: it[0] == "unreadable")[2])
    seeds = [zlib.crc32(f"{it.place.label} {it.origin}".encode(), settings["seed"]) >> 1 for it in rounds]
    results, made = _run(rounds, seeds, settings, where, notes), []
    for each, found, seed in zip(rounds, results, seeds, strict=True):
        verdict = Verdict(found["verdict"])
        fits[each.place.label, each.origin] = verdict.name.lower(), float(found["check"]), ""
        made += [(each, found["quantiles"], seed)] * (verdict != Verdict.FAILED)
    if not made:
        raise SolveError("The solve failed at every origin. Keep the priors within the parameters' bounds.")
    check = "max_r_hat" if settings["method"] == "nuts" else "pareto_k"
    statuses = pd.DataFrame(
        [(label, tables.written(origin, dated), *rest) for (label, origin), rest in sorted(fits.items())],
        columns=["location", "reference_date", "status", check, "reason"],
    )
    forecasts, scores = tables.forecast_tables(made)
    problems, warnings = cautions.of_fits(statuses)
    counts = statuses["status"].value_counts().to_dict()
    return Forecast(
        model,
        forecasts,
        scores,
        statuses,
        tables.weekly_table({each.place: each.origin for each, _, _ in made[::-1]}),
        _outcomes(scores, places[0].targets),
        {
            "method": settings["method"],
            "converged": not problems,
            "fits": counts,
            "sized_by_data": any(place.source and place.source.population is not None for place in places),
        },
        tuple(problems),
        (*warnings, *notes, *cautions.of_data(model, places, rounds, len(scores) > 0)),
        settings | {"data": data} | _defaults_used(rounds[0], settings),
    )


def _checked(given: Mapping[str, Any]) -> dict[str, Any]:
    settings = {"weeks": 4, "method": "laplace", "seed": 0} | dict(given)
    for name in settings:
        if name not in OPTIONS:
            raise unknown("argument", name, OPTIONS, "for a forecast")
    for name, (low, high) in _LIMITS.items():
        if name in settings and whole_number(name, settings[name], low) > high:
            raise InputError(f"`{name}` must be from {low} to {high:,}, but is {settings[name]!r}.")
    if (method := settings["method"]) not in ("laplace", "nuts"):
        raise InputError(
            f"A forecast needs a posterior with the data's noise, so `method` must be `laplace` or `nuts`, "
            f"but is {method!r}."
        )
    if method == "laplace" and settings.get("draws", 100) < 100:
        raise InputError(f"`draws` must be at least 100 for `laplace`, but is {settings['draws']}.")
    return settings


def _check_alignment(place: Place, origin: int) -> None:
    if (earlier := place.aligned(origin)) != origin:
        raise InputError(
            f"`origins` has {spelt(origin, place.dated)}, which is not the last day of a week in the data. "
            f"The nearest are {spelt(earlier, place.dated)} and {spelt(earlier + 7, place.dated)}."
        )


def _task(each: Round, settings: Mapping[str, Any]) -> AbstractTask:
    effort = {name: settings[name] for name in _EFFORT if name in settings}
    if settings["method"] == "nuts":
        return ByNuts(each.futures, settings["weeks"], Nuts(**{"chains": 4, "warmup": 200} | effort))
    own = {field.name: effort[field.name] for field in dataclasses.fields(ByLaplace) if field.name in effort}
    return ByLaplace(each.futures, settings["weeks"], **own)


def _run(
    rounds: Sequence[Round], seeds: Sequence[int], settings: Mapping[str, Any], where: Where, notes: list[str]
) -> list[dict[str, np.ndarray]]:
    """Each round's results. Those of one shape go to the engine together."""
    groups: dict[Any, list[int]] = {}
    for index, each in enumerate(rounds):
        leaves, tree = jax.tree.flatten(each.setup.problem)
        groups.setdefault((tree, *map(np.shape, leaves), each.futures), []).append(index)
    results, progress = {}, where.get("progress", no_progress)

    def show(before: int, stage: str, done: int, _: int) -> None:
        progress(stage, before + done, len(rounds))

    for members in groups.values():
        own: Any = where | {"chunk_size": 1 if settings["method"] == "nuts" else None}
        own["progress"] = functools.partial(show, len(results))
        problems = [rounds[index].setup.problem for index in members]
        task = _task(rounds[members[0]], settings)
        done = each_problem(task, problems, [seeds[index] for index in members], "Forecasting", **own)
        notes += [note for note in done.notes if note not in notes]
        for row, index in enumerate(members):
            results[index] = {name: found[row] for name, found in done.results.items()}
    return [results[index] for index in range(len(rounds))]


def _outcomes(scores: pd.DataFrame, targets: Sequence[str]) -> dict[str, float]:
    """Scores of the first target under their plain names, and of the others with their series in front."""
    return {
        name if target == targets[0] else f"{target}_{name}": value
        for target in targets
        if len(own := scores.loc[scores["target"] == target])
        for name, value in tables.overall(own).items()
    }


def _defaults_used(each: Round, settings: Mapping[str, Any]) -> dict[str, Any]:
    """The model's own priors and drift. Those of the noise may follow each round's data, and stay out."""
    if "priors" in settings:
        return {}
    priors = {
        name: prior
        for name, prior in each.setup.priors.items()
        if name in each.setup.problem.model.default_priors()
    }
    return {"priors": priors, "drift": each.setup.drift}
