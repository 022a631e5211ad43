"""From a name or a path to a region.

Each reader is imported where it is needed, so that `example` loads without pandas.
"""

import functools
import os
import re
import unicodedata
from pathlib import Path
from typing import Any

from ..._errors import InputError
from ..._model.region import Region
from .example import example_region

TWO_STRAIN_REGIONS = ("british_columbia", "lombardy", "london", "sao_paulo")
AGE_PRIORITY_REGIONS = ("italy", "canada", "serbia", "ukraine", "egypt", "peru")
_BUILT_IN = ("example", *TWO_STRAIN_REGIONS, *AGE_PRIORITY_REGIONS)


def load_region(region: str | Path, **options: Any) -> Region:
    """Load a built-in region or a country by name, or a folder of tables by its path.

    A built-in name wins over a folder of that name, unless it comes as a `Path`.

    **Options:**

    - `ages`: Labels of age groups to rebin everything to.
    - `balance`: Make contacts reciprocal.

    A folder takes more, which may also sit in its `region.toml`:

    - `origin`, `days`: The date of day 0, and the length of a run.
    - `transpose`: Swap the rows and columns of its matrices.
    - `synthetic`: Label its numbers as made up.
    - `encoding`, `separator`, `decimal`, `date_order`, `weeks`: As in `ReadOptions`, for all its tables.
    - `population`, `contacts`, `ifr`, `doses`, `restrictions`, `deaths`: `ReadOptions` for that table.
    """
    if not isinstance(region, str | os.PathLike) or not str(region).strip():
        raise InputError(f"`region` must be a name or the path of a folder, but is {region!r}.")
    unaccented = re.sub(r"[\u0300-\u036f]", "", unicodedata.normalize("NFD", str(region)))
    name = re.sub(r"[ -]+", "_", unaccented.strip().casefold())
    if not isinstance(region, str) or name not in _BUILT_IN:
        folder = Path(region).expanduser()
        if os.path.isdir(folder):  # noqa: PTH112 - `Path.is_dir` raises on names that are too long.
            from .folder import folder_region

            return folder_region(folder, options)
        if not isinstance(region, str) or re.search(r"[/\\]|\.(csv|xlsx|toml)$", name):
            raise InputError(
                f"There is no folder {folder}. A region's folder holds population.csv and contacts.csv."
            )
    named = _named(name, os.environ.get("VAXJAX_DATA"))
    if not any(options.values()):
        return named
    from .rebinning import adjusted

    return adjusted(named, options)


@functools.cache
def _named(name: str, data_folder: str | None) -> Region:
    """`data_folder` is here to key the memo."""
    if name == "example":
        return example_region()
    from .countries import country_region
    from .papers import age_priority_region, two_strain_region

    if name in TWO_STRAIN_REGIONS:
        return two_strain_region(name)
    return age_priority_region(name) if name in AGE_PRIORITY_REGIONS else country_region(name, _BUILT_IN)
