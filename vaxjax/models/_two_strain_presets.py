"""The defaults of `two_strain` by region: the rounded medians of the published posteriors."""

from typing import Any

from .._model.parameter import parameter
from .._model.region import Region

_REGIONS = ("british_columbia", "lombardy", "london", "sao_paulo")
# The last column serves every other region. It has one strain until `variant_seed` is set.
_PRESETS = {
    "r0": (1.31, 1.26, 2.25, 1.82, 1.6),
    "initial_infected": (0.0047, 0.0028, 0.0036, 0.0046, 0.0005),
    "initial_immune": (0.29, 0.29, 0.25, 0.22, 0.1),
    "death_delay_days": (59, 28, 42, 45, 18),
    "start_shift_days": (14, 42, 35, 28, 28),
    "variant_day": (70, -7, 0, 70, 70),
    "variant_shift_days": (11, 11, 0, 38, 0),
    "variant_advantage": (1.5, 1.5, 1, 2.24, 1.5),
    "ve_infection": (0.85, 0.85, 0.75, 0.65, 0.85),
    "ve_death": (1 / 3, 1 / 3, 0.4, 3 / 7, 1 / 3),
    "variant_ve_infection": (0.75, 0.75, 0.75, 0.6, 0.75),
    "variant_ve_death": (0.4, 0.4, 0.4, 0.75, 0.4),
    "variant_latent_days": (3.7, 3.7, 3.7, 3, 3.7),
    "variant_seed": (0.01, 0.01, 0, 0.01, 0),
    "variant_visitors": (0.5, 0, 0, 0, 0),
    "skipped_weeks": (6, 0, 1, 2, 0),
}


def preset(region: Region, name: str) -> float:
    return _PRESETS[name][_REGIONS.index(region.name) if region.name in _REGIONS else -1]


def regional(name: str, **declaration: Any) -> Any:
    """Declare a parameter whose default the region picks."""
    return parameter(lambda model: preset(model.region, name), **declaration)
