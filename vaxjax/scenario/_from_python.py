"""The scenario of a model that was built in Python, as far as a scenario can describe it."""

import contextlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from .._errors import InputError
from .._model.allocation_table import as_table
from .._model.by_label import split_entry
from .._model.model import AbstractModel, model_name
from .._model.parameter import specs
from .._model.region import Region
from .._model.schedule import Schedule
from .._uncertainty.posterior import Posterior
from ..data import load_region
from ..data.tables.text import read_bytes
from ..models import BUILT_IN
from ._model_file import file_of
from ._parameters import is_folder, plain_values, written
from ._scenario import Scenario, paths_in
from ._settings import Settings


def scenario_of(
    model: AbstractModel,
    keys: Mapping[str, Any] | None = None,
    not_replayable: Sequence[str] = (),
    posterior: Posterior | None = None,
) -> Scenario:
    """`keys` are top-level keys and tables, with input files as `Path`s. `not_replayable` gives reasons."""
    cls, reasons, files = type(model), list(not_replayable), {}
    name = model_key = model_name(cls)
    if origin := file_of(cls):
        model_key, files[origin[0]] = f"{origin[0]}:{cls.__name__}", origin[1]
    elif cls not in BUILT_IN.values():
        model_key = f"my_model.py:{cls.__name__}"
        reasons.append(
            f"The model `{cls.__name__}` was defined in Python. Put it in my_model.py beside the scenario."
        )
    parameters = plain_values(model)
    for key, spec in specs(cls).items():
        value = getattr(model, key)
        if key in parameters or value is None or value is spec.default:
            continue
        if (source := _source(value)) is None:
            reasons.append(f"`{key}` was built or changed in Python, and no file holds it.")
        else:
            parameters[key] = source
    keys = {key: written(value) for key, value in (keys or {}).items() if value is not None}
    settings = Settings(**{key: value for key, value in keys.items() if key in Settings.model_fields})
    document = {
        "model": model_key,
        **settings.model_dump(exclude_none=True),
        "parameters": parameters,
        **keys,
        **as_table(model),
    }
    named = list(paths_in(document))
    for path in (*named, *(Path(source.path) for source in model.sources())):
        if (path in named or path.parent in named) and path.is_file():
            files[path] = read_bytes(path)
    reasons += [f"{path.name} no longer exists." for path in named if not path.exists()]
    if posterior is not None:
        document["posterior"] = path = Path("posterior.nc")
        settings = settings.model_copy(update={"posterior": path})
        for fitted in posterior.names:
            if not isinstance(getattr(model, split_entry(fitted)[0]), Schedule):
                parameters.pop(fitted, None)
    return Scenario(
        name, model, settings, posterior, document=document, files=files, not_replayable=tuple(reasons)
    )


def _source(value: Any) -> Any:
    """The name, or the path and any options, that gives this region or table again."""
    if not isinstance(value, Region):
        return getattr(value, "given", None)
    source = Path(value.name).absolute() if is_folder(value) else value.name
    with contextlib.suppress(InputError):
        again = load_region(source)
        ours, theirs = jax.tree.leaves(value), jax.tree.leaves(again)
        same_axes = (again.ages, again.origin, again.days) == (value.ages, value.origin, value.days)
        if same_axes and len(ours) == len(theirs) and all(map(np.array_equal, ours, theirs)):
            return source
    return None
