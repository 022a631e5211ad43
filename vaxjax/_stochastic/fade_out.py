"""The outcomes that only whole people have: whether and when infection dies out."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from .._errors import InputError
from .._model.model import AbstractModel, model_name
from .._model.structure import structure
from .._solver.infected import strains_of
from .path import Path

FADE_OUT, DIED_OUT, DIED_OUT_DAY = "fade_out", "died_out", "died_out_day"
DEFINITIONS = {
    FADE_OUT: {"unit": "", "doc": "1 if infection died out without a major outbreak, and 0 if not."},
    DIED_OUT: {"unit": "", "doc": "1 if nobody is infected on the last day, and 0 if not."},
    DIED_OUT_DAY: {"unit": "day", "doc": "From when nobody is infected."},
}
STILL_INFECTED = "someone is still infected on the last day"


def offered(model: AbstractModel) -> tuple[str, ...]:
    """These outcomes, if the model has infection."""
    parts = structure(model)
    for name in DEFINITIONS.keys() & parts.outcomes.keys():
        raise InputError(
            f"Stochastic runs add the outcome `{name}`. Rename it in `{model_name(type(model))}`."
        )
    return tuple(DEFINITIONS) if any(edge.infection for edge in parts.flows) else ()


def read(path: Path) -> dict[str, Float[Array, ""]]:
    names = [name for strain in strains_of(path.model) for name in strain if name in path.parts.compartments]
    is_infected = path.at(lambda t, y: sum(y[name].sum() for name in names), path.times) > 0
    has_ended = ~is_infected[-1]
    day = path.times[jnp.where(is_infected, jnp.arange(1, len(is_infected) + 1), 0).max()]
    first = path.first_states | path.still
    # Minor outbreaks do not grow with N, and major ones grow as N. At R = 1 their size goes as N^(2/3).
    is_minor = path.infections <= sum(first[name].sum() for name in path.parts.compartments) ** (2 / 3)
    return {
        FADE_OUT: (has_ended & is_minor).astype(float),
        DIED_OUT: has_ended.astype(float),
        DIED_OUT_DAY: jnp.where(has_ended, day, jnp.nan),
    }
