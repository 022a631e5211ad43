"""Draws of what is uncertain, split so that the answer is judged on draws that did not shape it."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from ..._errors import InputError, unknown
from ..._model.model import AbstractModel
from ..._model.parameter import specs
from ..._uncertainty.posterior import Posterior
from . import checks
from .goal import Goal

_FROM_PRIORS = 2000
_MOST_SEEN = 1000
_TOO_FEW_TO_SPLIT = 8


class Draws(NamedTuple):
    """`searched` are the first of `seen`, which set the limits' margins. `unseen` give what is reported."""

    searched: Posterior
    seen: Posterior
    unseen: Posterior

    @property
    def is_split(self) -> bool:
        return self.seen is not self.unseen


def with_priors(
    model: AbstractModel, posterior: Posterior | None, priors: Any, seed: int
) -> Posterior | None:
    """The posterior's draws, with independent draws from `priors` beside them."""
    if not priors:
        return posterior
    if not isinstance(priors, Mapping):
        raise InputError(f'`priors` must be a table such as {{r0 = "uniform(2, 3)"}}, but is {priors!r}.')
    from ..._uncertainty.priors import parse_prior

    declared, size, drawn = specs(type(model)), len(posterior) if posterior else _FROM_PRIORS, {}
    for key, (name, prior) in zip(
        jax.random.split(jax.random.key(seed), len(priors)), priors.items(), strict=True
    ):
        if name not in declared or declared[name].kind != "number":
            known = [each for each, spec in declared.items() if spec.kind == "number"]
            raise unknown("parameter", name, known, "in `priors`")
        if posterior and name in posterior.names:
            raise InputError(f"`{name}` is in both `priors` and the posterior. Remove it from `priors`.")
        distribution: Any = prior if hasattr(prior, "sample") else parse_prior(prior)
        drawn[name] = np.asarray(distribution.sample(key, (size,)), float)
        if not (allowed := declared[name].allows(drawn[name])).all():
            raise InputError(
                f"The prior of `{name}` gives {drawn[name][~allowed][0]:.4g}, but it must be "
                f"{declared[name].range_text or 'finite'}. Choose a prior that stays within that."
            )
    return dataclasses.replace(posterior, draws=posterior.draws | drawn) if posterior else Posterior(drawn)


def split(posterior: Posterior, goal: Goal, draws: Any, test_draws: Any, seed: int) -> Draws:
    """Half of the draws are held out. A tail needs more draws than a mean."""
    tails = [1 - level for level in (goal.cvar, *(limit.chance for limit in goal.limits)) if level]
    has_chance = any(limit.chance for limit in goal.limits)
    usual = min(500, max([16, *(round(8 / tail) for tail in tails)]))
    draws = checks.count(usual if draws is None else draws, "draws")
    test_draws = checks.count(
        (1000 if has_chance else 200) if test_draws is None else test_draws, "test_draws"
    )
    if len(posterior) < _TOO_FEW_TO_SPLIT:
        return Draws(posterior, posterior, posterior)
    order = np.random.default_rng(seed).permutation(len(posterior))
    unseen, seen = np.split(order, [min(test_draws, len(order) // 2)])
    seen = seen[: max(draws, _MOST_SEEN)]
    return Draws(posterior.take(seen[:draws]), posterior.take(seen), posterior.take(unseen))
