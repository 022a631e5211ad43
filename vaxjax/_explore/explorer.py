"""The answers to the page's questions, for one scenario. It keeps nothing from one question to the next."""

from typing import Any

import jax
import numpy as np

from .._model.model import AbstractModel, model_name, region_of
from .._model.overview import summary_of
from .._model.schedule import Schedule
from .._solver.run import Run
from .._solver.simulate import simulate
from .._types import Progress, no_progress
from .._uncertainty.posterior import Posterior, batched, check_fits, drift_notes, walked_on, with_draw
from ..scenario import Scenario
from . import analyses, curves, samples
from .controls import controls, fitted_names
from .influence import by_influence
from .observed import points, read_observed
from .questions import Map, Saving, Slopes, Target, View
from .saving import save


class Explorer:
    """Building one compiles the model and ranks its parameters. Every answer is plain data."""

    def __init__(self, scenario: Scenario, progress: Progress = no_progress) -> None:
        self._set_aside = ["The page shows the equations, and not the scenario's stochastic runs."] * bool(
            scenario.settings.stochastic
        )
        if scenario.settings.stochastic:
            scenario = scenario.replace(dict.fromkeys(("stochastic", "stochastic_step", "stochastic_rates")))
        self.scenario, self._observed = scenario, read_observed(scenario.settings.posterior)
        self._typical = _most_central(scenario.posterior) if scenario.posterior else 0
        progress("Compiling", 0, 1)
        run = self._run(scenario)
        self._curves = curves.usual_curves(run, list(self._observed))
        self.view(View(rough=True))
        progress("Compiling", 1, 1)
        order = by_influence(
            run, lambda it: _solved(scenario, it), fitted_names(scenario.posterior), progress
        )
        policy = [name for name in order if isinstance(getattr(scenario.model, name), Schedule)]
        self._order = list(dict.fromkeys([*policy, *order]))

    def about(self) -> dict[str, Any]:
        """What never changes."""
        scenario, cls = self.scenario, type(self.scenario.model)
        return {
            "title": scenario.settings.title or summary_of(cls) or model_name(cls),
            "model": model_name(cls),
            "order": self._order,
            "swept": list(scenario.document.get("sweep", {}).get("vary", ())),
            "draws": len(scenario.posterior) if scenario.posterior else 0,
        }

    def view(self, asked: View, progress: Progress = no_progress) -> dict[str, Any]:
        """The controls, the outcomes and the curves."""
        scenario = asked.applied(self.scenario)
        run, model, draws = self._run(scenario), scenario.model, _draws(scenario)
        parts, people, view = run._parts, curves.people_in(run), curves.possible_view(run, asked)
        names = self._curves if view.curves is None else view.curves
        names = [name for name in dict.fromkeys(names) if name in run]
        if draws is None:
            sample = samples.of_run(run, names, view, progress)
        else:
            sample = samples.of_posterior(model, draws, run, names, view, progress)
        panels = []
        for name in (name for name in names if name in sample.curves):
            is_total = name in parts.cumulative
            panel = curves.described(run, name, view, people)
            panel |= curves.lines(*sample.curves[name], parts.axes, view, is_total)
            data = points(self._observed[name], view, is_total) if name in self._observed else None
            panels.append(panel | {"data": data})
        region = region_of(model)
        return {
            "controls": controls(scenario, run.model, people),
            "outcomes": _outcomes(run, sample, people),
            "panels": [*panels[:2], *curves.schedule_panels(scenario, run, view), *panels[2:]],
            "curves": names,
            "compartments": list(parts.compartments),
            "readable": run.keys(),
            "axes": [[axis, labels] for axis, labels in parts.axes.items() if len(labels) > 1],
            "span": [int(run.days[0]), int(run.days[-1])],
            "origin": model.origin and model.origin.isoformat(),
            "synthetic": bool(region and region.synthetic),
            "draws": sample.count if draws else 0,
            "rough": sample.is_rough,
            "cautions": [*run.warnings[len(run.model.notes(scenario.days)) :], *sample.notes],
            "trusted": not scenario.posterior or scenario.posterior.converged,
            "notes": [*self._set_aside, *self._notes(scenario, run)],
        }

    def slopes(self, asked: Slopes, progress: Progress = no_progress) -> dict[str, Any]:
        run = self._run(scenario := asked.applied(self.scenario))
        return analyses.slopes(scenario, run.model, asked.outcome, curves.people_in(run))

    def map(self, asked: Map, progress: Progress = no_progress) -> dict[str, Any]:
        draws = _draws(scenario := asked.applied(self.scenario))
        return analyses.outcome_map(
            scenario, draws and draws.take(np.array([self._typical])), asked, progress
        )

    def target(self, asked: Target, progress: Progress = no_progress) -> dict[str, Any]:
        scenario = asked.applied(self.scenario)
        return analyses.target(scenario, _draws(scenario), asked, progress)

    def save(self, asked: Saving, progress: Progress = no_progress) -> dict[str, Any]:
        return save(asked.applied(self.scenario), asked.folder)

    def _run(self, scenario: Scenario) -> Run:
        """The scenario's run, which is at a typical draw if it has a posterior."""
        if (draws := _draws(scenario)) is None:
            return _solved(scenario, scenario.model)
        draw = jax.tree.map(lambda values: np.asarray(values[self._typical]), batched(draws))
        return _solved(scenario, with_draw(scenario.model, draw))

    def _notes(self, scenario: Scenario, run: Run) -> list[str]:
        notes, posterior = list(run.model.notes(scenario.days)), scenario.posterior
        if scenario.model._allocation is not None:
            notes.append(
                "An optimised rollout shares out the doses. It stays as it is when you move a slider."
            )
        if posterior is None:
            return notes
        notes += drift_notes(posterior, scenario.days, bool(scenario.settings.forecast))
        if not self._observed:
            notes.append(
                "These draws came without their data. To see them, give a fit's folder as `--posterior`."
            )
        return [*notes, *check_fits(posterior, scenario.model)]


def _solved(scenario: Scenario, model: AbstractModel) -> Run:
    return simulate(model, scenario.days, tolerance=scenario.settings.tolerance)


def _draws(scenario: Scenario) -> Posterior | None:
    posterior, settings = scenario.posterior, scenario.settings
    seed = settings.seed if settings.forecast else None
    return posterior and walked_on(posterior, scenario.model, scenario.days, seed)


def _most_central(posterior: Posterior) -> int:
    """The draw nearest to the medians. The medians themselves may lie off a curved posterior."""
    columns = [*posterior.draws.values(), *(walk.values for walk in posterior.walks.values())]
    table = np.hstack([values.reshape(len(values), -1) for values in columns])
    return int(
        np.argmin((np.abs(table - np.median(table, axis=0)) / (table.std(axis=0) + 1e-300)).sum(axis=1))
    )


def _outcomes(run: Run, sample: samples.Sample, people: float) -> list[dict[str, Any]]:
    found, quantiles, undefined = [], sample.quantiles if sample.count > 1 else {}, run.undefined
    first = curves.usual_totals(run._parts)
    for name, value in sorted(sample.outcomes.items(), key=lambda item: item[0] not in first):
        declared, spread = run._parts.outcomes[name], quantiles.get(name, {})
        about = {"name": name, "doc": declared.doc, "unit": curves.unit_text(declared.unit, people)}
        about |= {"is_text": bool(declared.labels), "why": undefined.get(name, declared.undefined)}
        found.append(about | {"value": value, "low": spread.get("q05"), "high": spread.get("q95")})
    return found
