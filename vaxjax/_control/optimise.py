"""`vx.optimise`."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._errors import InputError, warn
from .._model.by_label import split_entry
from .._model.model import AbstractModel, model_name
from .._model.structure import structure
from .._solver.plan import TOLERANCE, first_plan
from .._types import Progress, no_progress
from .._uncertainty.posterior import Posterior, as_posterior, check_fits, walked_on
from .assemble import assemble
from .assessment.cross_check import Study
from .assessment.trade_off import curve, harm_goal
from .best_policy import answer
from .policy import Policy
from .problem import checks
from .problem.abstract_rollout import AbstractRollout
from .problem.controls import Control, read_controls
from .problem.decisions import AbstractLever, Levers
from .problem.draws import split, with_priors
from .problem.goal import read_goal
from .problem.rollout import read_rollout, shares_doses_itself
from .problem.transfer_rollout import read_transfer_rollout
from .rules.reacting_policy import reacting_policy
from .rules.reaction import check_reactions, read_reactions


def optimise(
    model: AbstractModel,
    controls: Mapping[str, Mapping[str, Any]] | None = None,
    minimise: str | Mapping[str, float] | Callable[[Any], Any] | None = None,
    limits: Mapping[str, Any] | None = None,
    posterior: Any = None,
    *,
    rollout: Mapping[str, Any] | None = None,
    days: int | None = None,
    priors: Mapping[str, Any] | None = None,
    cvar: float | None = None,
    forecast: bool = False,
    life_expectancy: Any = None,
    trade_off: int | None = None,
    starts: int | None = None,
    draws: int | None = None,
    test_draws: int | None = None,
    tolerance: float = TOLERANCE,
    seed: int = 0,
    progress: Progress = no_progress,
) -> Policy:
    """Find the policy that minimises an outcome within limits, by gradients through the solver.

    The answer is the best local optimum from several starts. If no policy keeps the limits, the closest one
    comes back, with a warning and `diagnostics["feasible"]` false.

    **Arguments:**

    - `controls`: For each parameter to set, any of `every_days`, `start`, `bounds`, `cost` (`"linear"` or
        `"quadratic"`), `weight`, `idle`, `max_change`, `tiers`, `also` and `by`. A name may have labels,
        as in `restriction[north]`.
        With `react_to`, `delay_days` and `noise`, the answer is a rule that sets it from a signal.
    - `minimise`: An outcome, `"cost"`, `"years_of_life_lost"`, a dict of their weights, or a JAX function
        of a run. The default is deaths, or else infections.
    - `limits`: Upper limits on the same, or on a series at every day. A dict in place of a number takes
        `at_most`, `at_least`, `chance`, `function`, `by` and `per_person`. Here and in `minimise`, a
        counter or series may have labels, as in `deaths[north]`.
    - `posterior`: A fit, its loaded result, or a dict of draws. Objective and limits are then means.
    - `rollout`: Share out the doses of a `vx.Transfer` over its labels, with any of `every_days`, `start`,
        `over`, `transfer`, `uptake` and `pass_on`.
    - `days`: The horizon. The default is the model's.
    - `priors`: Ranges of unknown parameters, such as `{"r0": "uniform(2, 3)"}`.
    - `cvar`: Minimise the mean beyond this quantile of the draws: 0.9 is the worst tenth.
    - `forecast`: Let the posterior's drift keep walking past the data.
    - `life_expectancy`: The years left in each age group.
    - `trade_off`: Also trace the least harm at this many costs.
    - `starts`, `draws`, `test_draws`: How many starts, draws to search on, and unseen draws to report on.
    - `tolerance`: The replay is a hundred times tighter than this, or ten times with draws.
    """
    asked = {name: value for name, value in locals().items() if name not in ("model", "progress")}
    plan = first_plan(model, days, tolerance)
    seed = checks.count(seed, "seed", 0, 2**32)
    if reason := model.discontinuity():
        raise InputError(f"The optimiser needs gradients, which would be wrong here, because {reason}")
    given = None if posterior is None else as_posterior(posterior)
    if given is not None and not len(given):
        raise InputError("`posterior` has no draws.")
    posterior = with_priors(model, given, priors, seed)
    if forecast and (posterior is None or not posterior.walks):
        raise InputError("A forecast needs a fit with drift. Give its `posterior`, or drop `forecast`.")
    if posterior is not None:
        posterior = walked_on(posterior, model, plan.end, seed if forecast else None)
    levers = _levers(model, controls, rollout, plan.end, posterior)
    reactions = read_reactions(controls, levers, posterior)
    if reactions and trade_off:
        raise InputError("`trade_off` cannot be traced for a control with `react_to`. Remove one of the two.")
    check_reactions(reactions, levers.model, plan)
    if minimise is None:
        asked["minimise"] = minimise = "deaths" if "deaths" in structure(model).outcomes else "infections"
    goal, terms = read_goal(levers.model, levers.start, minimise, limits, cvar, life_expectancy)
    if posterior is None and (goal.cvar or any(limit.chance for limit in goal.limits)):
        raise InputError(
            "`cvar` and `chance` are about uncertainty. Give a `posterior` or `priors`, or drop them."
        )
    points = trade_off and checks.count(trade_off, "trade_off", 2, 100)
    if points:
        harm_goal(goal)
    groups = split(posterior, goal, draws, test_draws, seed) if posterior else None
    starts = checks.count(_default_starts(levers) if starts is None else starts, "starts")
    study = Study(levers, terms, plan, groups)
    found = answer(study, goal, starts, seed, progress)
    traced = curve(study, found.problem, found.smooth.x, points, starts, seed, progress) if points else []
    asked |= {"days": plan.end, "posterior": given}
    if reactions:
        policy = reacting_policy(study, found, reactions, asked, progress)
    else:
        progress("Replaying", 0, 1)
        policy = assemble(study, found, traced, asked)
        progress("Replaying", 1, 1)
    for message in (*policy.problems, *policy.diagnostics["alerts"]):
        warn(message)
    return policy


def _levers(
    model: AbstractModel, controls: Any, rollout: Any, end: int, posterior: Posterior | None
) -> Levers:
    if not isinstance(controls, Mapping | None):
        raise InputError(f"`controls` must be a table with a table for each parameter, but is {controls!r}.")
    if posterior is not None:
        check_fits(posterior, model)
    data_end = posterior.last_day if posterior else -math.inf
    members: list[AbstractLever] = [
        control
        for name, given in (controls or {}).items()
        for control in read_controls(name, given, model, end, data_end)
    ]
    if rollout is not None:
        shared, model = _rollout(rollout, model, end, posterior)
        if not members and not shared.has_supply:
            raise InputError(
                f"There are no doses to share out from day {shared.days[0]:g} to day {end}. "
                f"Set {'`dose_supply`' if shares_doses_itself(model) else 'the supply'}, or raise `days`."
            )
        members.append(shared)
    if not members:
        raise InputError(
            "There is nothing to optimise. Give a control, such as `[optimise.controls.NAME]` with "
            "`every_days = 14`, or a `rollout`."
        )
    levers = Levers(members, model)
    if posterior is not None:
        _refuse_fitted_past(levers, posterior)
    return levers


def _rollout(
    given: Any, model: AbstractModel, end: int, posterior: Posterior | None
) -> tuple[AbstractRollout, AbstractModel]:
    data_end = posterior.last_day if posterior else -math.inf
    has_transfer = any(edge.kind == "transfer" for edge in structure(model).flows)
    names_one = has_transfer and isinstance(given, Mapping) and given.keys() & {"transfer", "over"}
    if shares_doses_itself(model) and not names_one:
        return read_rollout(given, model, end, data_end)
    if not has_transfer:
        raise InputError(
            f"`{model_name(type(model))}` does not share doses among age groups or other labels, so it has "
            'no rollout to optimise. Give its doses by a flow such as `vx.Transfer("S", "V", doses_per_day)`.'
        )
    return read_transfer_rollout(given, model, end, data_end, posterior)


def _refuse_fitted_past(levers: Levers, posterior: Posterior) -> None:
    for key in posterior.names:
        if (name := split_entry(key)[0]) not in levers.names:
            continue
        if key != name or (name in levers.patchworks and (levers.patchworks[name].sources < 0).any()):
            raise InputError(
                f"`{key}` is set by the draws, which cannot share `{name}` with a control label by label. "
                "Draw all of its labels and control them all from one day, or control another parameter."
            )
        blank = getattr(levers.model, name)
        if getattr(blank, "earlier", None) is None or blank.days[0] < posterior.last_day:
            when = (
                f"day {posterior.last_day:g} or later" if math.isfinite(posterior.last_day) else "a later day"
            )
            raise InputError(
                f"`{name}` is set by the draws, so it can be controlled only after the data. "
                f"Give the control a `start` of {when}."
            )


def _default_starts(levers: Levers) -> int:
    """Timing has many optima. This goes by size and not by the clock, so that every machine agrees."""
    states = sum(int(np.prod(shape)) for shape in structure(levers.model).states.values())
    powers = [lever.power for lever in levers.members if isinstance(lever, Control) and len(lever.days) > 1]
    # A linear cost gives all-or-nothing bursts, and each placing of them is an optimum of its own.
    return 4 if not powers else 32 if states < 50 and 1 in powers else 8
