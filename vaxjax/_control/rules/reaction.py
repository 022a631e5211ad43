"""A control that reacts: its keys in `controls`, and the rule that it stands for."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._errors import InputError
from ..._model.model import AbstractModel
from ..._model.rule import Rule
from ..._solver.plan import Plan
from ..._solver.solve import solve
from ..._uncertainty.posterior import Posterior
from ..problem import checks
from ..problem.abstract_rollout import AbstractRollout
from ..problem.controls import REACTION_KEYS, Control
from ..problem.decisions import Levers


@dataclasses.dataclass(frozen=True, eq=False)
class Reaction:
    """`control` is the fixed plan with the same reviews. Its decisions are at `place` among the levers'."""

    control: Control
    place: slice
    react_to: str
    delay_days: float
    noise: list[float] | None

    @property
    def every_days(self) -> int:
        return int(self.control.days[1] - self.control.days[0])

    def rules(self, model: AbstractModel, kind: type[Rule] = Rule, **numbers: Any) -> dict[str, Rule]:
        """A rule for each of its parameters, in place of the schedule that `model` has."""
        control = self.control
        given = {"react_to": self.react_to, "delay_days": self.delay_days, "noise": self.noise}
        given |= {"start": control.days[0], "every_days": self.every_days, "tiers": control.tiers}
        given |= {"bounds": [control.low, control.high], "max_change": control.max_change}
        return {
            name: kind(**given, **numbers, earlier=getattr(model, name).earlier) for name in control.names
        }

    def cost(self, levels: Float[Array, " review"]) -> Float[Array, ""]:
        control = self.control
        gap = levels - control.free
        # At a bound that is free, `abs` would have no slope.
        side = 1 if control.free <= control.low else -1 if control.free >= control.high else jnp.sign(gap)
        return jnp.dot(control.prices, (side * gap) ** control.power)


def read_reactions(controls: Any, levers: Levers, posterior: Posterior | None) -> list[Reaction]:
    found = []
    for name, given in (controls or {}).items():
        given, label = {key: it for key, it in given.items() if it is not None}, f"controls.{name}"
        if "react_to" not in given:
            for key in given.keys() & REACTION_KEYS:
                raise InputError(f"`{label}.{key}` is for a rule. Set `react_to` too, or remove it.")
            continue
        own = [
            (lever, place)
            for lever, place in zip(levers.members, levers.places, strict=True)
            if isinstance(lever, Control) and lever.names[0] == name and not lever.labels
        ]
        if not own:
            raise InputError(
                f"`{label}` has `react_to`, and a rule sets one level for all labels. Name the whole "
                "parameter, and set `by = []`."
            )
        if len(own[0][0].days) < 2:
            raise InputError(f"`{label}` has `react_to`, so it needs two or more reviews. Set `every_days`.")
        if not isinstance(signal := given["react_to"], str):
            raise InputError(f"`{label}.react_to` must name a compartment or series, but is {signal!r}.")
        delay = checks.number(given.get("delay_days", 0), f"{label}.delay_days", 0)
        if own[0][0].days[-1] - delay <= levers.model.start_day:
            raise InputError(f"`{label}.delay_days` is {delay:g}, so no review would see a figure. Lower it.")
        found.append(Reaction(*own[0], signal, delay, _noise(given, label, posterior)))
    if found and any(isinstance(lever, AbstractRollout) for lever in levers.members):
        raise InputError(
            "A `rollout` cannot be optimised beside `react_to`. Optimise one, and then the other."
        )
    return found


def check_reactions(reactions: Sequence[Reaction], model: AbstractModel, plan: Plan) -> None:
    """Raise now for a rule that the solver cannot follow, and not after the search for the fixed plan."""
    blank = {"figures": [1, 2], "growths": [1, 2], "table": np.zeros((2, 2))}
    for reaction in reactions:
        jax.eval_shape(
            lambda it: solve(it, plan).final_states, model.replace(**reaction.rules(model, **blank))
        )


def _noise(given: Mapping[str, Any], label: str, posterior: Posterior | None) -> list[float] | None:
    asked, signal = given.get("noise", False), given["react_to"]
    if asked is False:
        return None
    if posterior is None:
        raise InputError(f"`{label}.noise` differs from draw to draw. Give a `posterior` or `priors`.")
    if asked is not True:
        return [0.0, 0.0, float(np.square(checks.number(asked, f"{label}.noise", 0)))]
    if signal not in posterior._noise:
        raise InputError(
            f"`{label}.noise` needs a fit to `{signal}` with a likelihood, and these draws record none. Fit "
            "again, or give the size of the errors as a share of the figure, as in `noise = 0.2`."
        )
    return posterior._noise[signal]
