"""`vx.fit` with `by`: each series is set up alone, and all are fitted on the batch engine."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd

from ..._batch.batch import Results, as_names
from ..._batch.execute import Where
from ..._errors import InputError, SolveError
from ..._model.model import AbstractModel
from ..._types import no_progress
from ...data.tables.cells import listing
from ..assemble import assemble
from ..laplace.method import Laplace
from ..method import INTERRUPTED, AbstractMethod, Found
from ..observation.observed import series_named
from ..problem.problem import Problem
from ..problem.setup import Setup, set_up
from ..result import Fit
from .engine import each_problem
from .packing import packed, unpacked
from .padding import alike, padded
from .pooling import check_pool, pooled
from .result import Fits
from .series import POPULATION, Series, split

_DIAGNOSTICS = ("pareto_k", "ess", "max_r_hat", "min_ess_bulk", "divergences")
_TAKEN = ("status", "problems", "warnings", "parameter", "median", "series", "day", "end", "date", "observed")
_MOST_LISTED = 8


def fit_each(
    model: AbstractModel,
    method: AbstractMethod,
    description: dict[str, Any],
    settings: dict[str, Any],
    where: Where,
) -> Fits:
    """`description` holds the arguments of `set_up`, and `settings` all those of `vx.fit`."""
    by, progress = settings["by"], where.get("progress", no_progress)
    if by in _TAKEN:
        raise InputError(f"The result has a column `{by}` of its own. Rename the one that `by` names.")
    every, notes = split(
        model, settings["data"], by, series_named(description["observe"]), description["read"]
    )
    setups, failures = {}, {}
    for done, series in enumerate(every):
        progress("Reading series", done, len(every))
        try:
            setups[series.label] = _set_up(model, series, description, method.has_likelihood)
        except InputError as error:
            failures[series.label] = error
    if not setups:
        raise next(iter(failures.values()))
    seeds, facts = {series.label: series.seed(settings["seed"]) for series in every}, {}
    labels = list(setups)
    families = [[labels[at] for at in family] for family in alike([it.problem for it in setups.values()])]
    problems = {}
    for family in families:
        problems |= dict(zip(family, padded([setups[label].problem for label in family]), strict=True))

    def run(
        task: Any, stage: str, problems: Mapping[str, Problem], chunk_size: int | None = None
    ) -> dict[str, Results]:
        found = {}
        for family in families:
            rows = [problems[label] for label in family], [seeds[label] for label in family]
            done = each_problem(task, *rows, stage, **where | Where(chunk_size=chunk_size))
            found |= {
                label: jax.tree.map(lambda it, at=at: it[at], done.results) for at, label in enumerate(family)
            }
            notes.extend(done.notes)
            facts.update(done.facts)
        return {label: found[label] for label in problems}

    shared, unsettled = pd.DataFrame(), []
    if names := as_names(settings["pool"]):

        def round_of(task: Any, rows: list[Problem]) -> Results:
            found = run(task, "Pooling", dict(zip(problems, rows, strict=True)))
            return jax.tree.map(lambda *each: np.stack(each), *found.values())

        for family in families:
            check_pool(problems[family[0]], names, len(problems))
        rows, shared, settled = pooled(list(problems.values()), names, round_of)
        problems = dict(zip(problems, rows, strict=True))
        unsettled = (
            [] if settled else ["Pooling did not settle. Pool fewer parameters, or narrow their priors."]
        )
    found, fits = run(_Method(method), "Fitting", problems, None if isinstance(method, Laplace) else 1), {}
    for done, (label, setup) in enumerate(setups.items()):
        progress("Predicting the data", done, len(setups))
        content = unpacked(found.pop(label)["found"])
        if "error" in content:
            failures[label] = (InputError if content["is_input"] else SolveError)(content["error"])
            continue
        problem = problems[label]
        problem = dataclasses.replace(
            problem, plan=dataclasses.replace(problem.plan, step=content.pop("step"))
        )
        priors = setup.priors | {name: problem.priors[name] for name in names}
        own = _own_settings(settings, label, seeds[label]) | {"priors": priors, "drift": setup.drift}
        fits[label] = assemble(setup, Found(problem, **content), own, no_progress)
    if not fits:
        raise next(iter(failures.values()))
    table = pd.DataFrame([_row(by, it.label, fits.get(it.label), failures.get(it.label)) for it in every])
    table = table.loc[:, [*table.columns.drop(["problems", "warnings"]), "problems", "warnings"]]
    faults = [*unsettled, *_problems(table, by)]
    diagnostics = {"method": settings["method"], "converged": not faults, "series": len(table)}
    diagnostics |= {status: int(sum(table["status"] == status)) for status in ("ok", "untrusted", "failed")}
    first = next(iter(setups.values()))
    priors = {name: prior for name, prior in first.priors.items() if _is_common(name, setups)}
    return Fits(
        model,
        fits,
        table,
        _joined(by, {label: fit.estimates for label, fit in fits.items()}),
        _joined(by, {label: fit.fitted for label, fit in fits.items()}),
        shared,
        diagnostics | facts,
        tuple(faults),
        tuple(dict.fromkeys([*notes, *_warnings(fits)])),
        settings | {"priors": priors, "drift": first.drift},
    )


@dataclasses.dataclass(frozen=True)
class _Method:
    method: AbstractMethod

    def __call__(self, problem: Problem, seed: int) -> Results:
        try:
            found = self.method.run(problem, seed, no_progress)
        except (InputError, SolveError) as error:
            return {"found": packed({"error": str(error), "is_input": isinstance(error, InputError)})}
        if INTERRUPTED in found.problems:
            raise KeyboardInterrupt
        content = {name: value for name, value in vars(found).items() if name != "problem"}
        return {"found": packed(content | {"step": found.problem.plan.step})}


def _set_up(model: AbstractModel, series: Series, description: dict[str, Any], noisy: bool) -> Setup:
    sized = series.sized(model)
    setup = set_up(sized, series.data(), **description, noisy=noisy)
    if series.population is None:
        return setup
    if POPULATION in setup.priors:
        raise InputError("`population` has both a prior and a column in the data. Remove one.")
    # As a held value it travels with the posterior, into any model that is given it.
    held = {POPULATION: getattr(sized, POPULATION)}
    problem = dataclasses.replace(setup.problem, fixed=setup.problem.fixed | held)
    return dataclasses.replace(setup, problem=problem)


def _is_common(name: str, setups: Mapping[str, Setup]) -> bool:
    """Whether the series have one prior. That of the noise may follow the spread of their data."""
    priors = [setup.priors[name] for setup in setups.values() if name in setup.priors]
    return not isinstance(priors[0], str) or len(set(priors)) == 1


def _own_settings(settings: dict[str, Any], label: str, seed: int) -> dict[str, Any]:
    """The arguments that fit this series alone."""
    read = settings["read"]
    read = dict(read or {}) if not dataclasses.is_dataclass(read) else vars(read)
    read = {name: option for name, option in read.items() if option is not None}
    read["filter"] = dict(read.get("filter", {})) | {settings["by"]: label}
    return settings | {"by": None, "pool": (), "read": read, "seed": seed}


def _row(by: str, label: str, fit: Fit | None, failure: Exception | None) -> dict[str, Any]:
    if fit is None:
        return {by: label, "status": "failed", "problems": str(failure), "warnings": ""}
    row = {by: label, "status": "ok" if fit.converged else "untrusted", "observations": len(fit.fitted)}
    row |= fit.outcomes | {
        name: fit.diagnostics[name] for name in _DIAGNOSTICS if fit.diagnostics.get(name) is not None
    }
    return row | {"problems": " ".join(fit.problems), "warnings": " ".join(fit.warnings)}


def _problems(table: pd.DataFrame, by: str) -> list[str]:
    sentences = []
    for status, what in (("failed", "could not be fitted"), ("untrusted", "did not converge")):
        if len(rows := table.loc[table["status"] == status]):
            sentences.append(
                f"{len(rows):,} of {len(table):,} series {what}: {listing(rows[by], _MOST_LISTED)}. "
                f"That does not affect the others. For `{rows[by].iloc[0]}`: {rows['problems'].iloc[0]}"
            )
    return sentences


def _warnings(fits: Mapping[str, Fit]) -> list[str]:
    """Each warning once, with the series that it is about. The commonest come first."""
    about: dict[str, list[str]] = {}
    for label, fit in fits.items():
        for warning in fit.warnings:
            about.setdefault(warning, []).append(label)
    if len(origins := [warning for warning in about if warning.startswith("Day 0 is")]) > 1:
        about = {warning: labels for warning, labels in about.items() if warning not in origins}
        about["Each series counts its days from its own first date."] = list(fits)
    sentences = [
        warning if len(labels) == len(fits) else f"For {listing(labels)}: {warning}"
        for warning, labels in sorted(about.items(), key=lambda item: -len(item[1]))
    ]
    more = f"There are {len(sentences) - _MOST_LISTED} more warnings, in the table `series`."
    return sentences if len(sentences) <= _MOST_LISTED + 1 else [*sentences[:_MOST_LISTED], more]


def _joined(by: str, tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """A fit's own column `age` is empty if the series are ages."""
    parts = {label: table.drop(columns=by, errors="ignore") for label, table in tables.items()}
    return pd.concat(parts, names=[by]).reset_index(level=0).reset_index(drop=True)
