"""What every rollout has: labels, rivals, and the coverage that it reaches."""

import abc
import warnings
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from ..._errors import VaxjaxWarning
from ..._model.axes import Axes
from ..._model.model import AbstractModel
from ..._solver.run import Run
from ..._solver.simulate import simulate
from ..._uncertainty.posterior import Posterior, batched, with_draw
from ..._uncertainty.projection import Projection
from .decisions import AbstractLever

EVERY_DAYS = 7


class AbstractRollout(AbstractLever):
    """A lever that shares out a supply, by period, over the labels of its `axes`."""

    @property
    @abc.abstractmethod
    def axes(self) -> Axes: ...

    @property
    @abc.abstractmethod
    def population(self) -> Float[np.ndarray, "..."]:
        """The people of each label, along its `axes`."""

    @property
    @abc.abstractmethod
    def has_supply(self) -> bool: ...

    @abc.abstractmethod
    def rivals(self, model: AbstractModel) -> Mapping[str, AbstractModel]:
        """Copies of `model` that share out the same supply in other ways, by name."""

    @abc.abstractmethod
    def counter(self, model: AbstractModel) -> str:
        """The counter of the doses that were taken."""

    def settings(self, model: AbstractModel) -> list[str]:
        """The parameters that it may have set beside the shares."""
        return []

    def coverage(self, replayed: Run | Projection, days: np.ndarray) -> Float[np.ndarray, "day ..."]:
        """The doses for each person of each label by each of `days`: with draws, the mean of a few."""
        model = replayed.model
        if isinstance(replayed, Projection):
            few = replayed.posterior.take(np.flatnonzero(replayed.status == 0)).thinned(16)
            runs = [quietly(each, int(days[-1]), outcomes=()) for each in at_each_draw(model, few)]
        else:
            runs = [replayed]
        doses = np.mean([run.by(self.counter(model), *self.axes) for run in runs], axis=0)
        people = np.where(self.population > 0, self.population, np.nan)
        return doses[np.ceil(days).astype(int) - model.start_day] / people


def at_each_draw(model: AbstractModel, draws: Posterior) -> list[AbstractModel]:
    rows = batched(draws)
    return [with_draw(model, jax.tree.map(lambda it, at=at: it[at, ...], rows)) for at in range(len(draws))]


def quietly(model: AbstractModel, days: int, **options: Any) -> Run:
    """A run that carries its warnings and its failure, and raises neither."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", VaxjaxWarning)
        return simulate(model, days, throw=False, **options)
