"""A scenario: a model, its settings and the tools' tables, all checked."""

import contextlib
import dataclasses
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from .._errors import InputError, unknown
from .._model.allocation_table import as_table, with_table
from .._model.model import AbstractModel
from .._model.parameter import specs
from .._uncertainty.posterior import Posterior, check_fits
from ..data.tables.text import read_bytes
from ..models import BUILT_IN
from ._by_label import with_parameter
from ._document import built_in_scenarios, read_document, with_key
from ._model_file import model_class
from ._parameters import build_model, written
from ._settings import TABLES, TOP_LEVEL_KEYS, Settings, table_class
from ._table import Typed, fault, locate, spelt, validated

_MODEL_FILE = re.compile(r"(?P<path>.+\.py)(?::(?P<name>\w*))?", re.IGNORECASE)


@dataclasses.dataclass(frozen=True, eq=False)
class Scenario:
    """What `vx.load_scenario` gives.

    **Attributes:**

    - `name`: The file's name without `.toml`, or the built-in name.
    - `model`: The model, with the scenario's parameters.
    - `settings`: `days`, `seed`, `tolerance` and the other top-level keys.
    - `posterior`: The draws that `settings.posterior` names, or `None`.
    - `path`: The scenario's file, if it is the user's.
    """

    name: str
    model: AbstractModel = dataclasses.field(repr=False)
    settings: Settings
    posterior: Posterior | None = dataclasses.field(default=None, repr=False)
    path: Path | None = None
    # The checked TOML, with each input as an absolute `Path`, and those inputs as they were when it was read.
    document: dict[str, Any] = dataclasses.field(default_factory=dict, repr=False)
    files: dict[Path, bytes] = dataclasses.field(default_factory=dict, repr=False)
    not_replayable: tuple[str, ...] = dataclasses.field(default=(), repr=False)

    @property
    def days(self) -> int:
        """The last day of a run: the scenario's, or else the model's."""
        return self.settings.days or self.model.default_days()

    @property
    def label(self) -> str:
        """What error messages call this scenario."""
        return self.path.name if self.path else self.name

    def table(self, name: str) -> Any:
        """A tool's table, such as `"fit"`. If the scenario has none, it holds the defaults."""
        if name not in TABLES:
            raise unknown("table", name, TABLES)
        return validated(table_class(name), self.document.get(name, {}), name, self.label, Path.cwd())

    def replace(self, changes: Mapping[str, Any]) -> "Scenario":
        """A copy with dotted keys changed, as in `{"days": 90, "parameters.r0": 2}`. `None` removes a key."""
        document = self.document
        for key, value in changes.items():
            if key.startswith("parameters."):
                document = with_parameter(document, key.partition(".")[2], written(value), type(self.model))
            else:
                document = with_key(document, key, written(value))
        return _built(document, self.name, self.path, self.files, self)


def load_scenario(source: str | Path, changes: Mapping[str, Any] | None = None) -> Scenario:
    """Load a TOML file, a model's id or a built-in scenario's name.

    A scenario that names a model file runs that file. Nothing else in it is ever executed.

    **Arguments:**

    - `changes`: What `--set` takes: parameters by name, and other keys with dots, as in `{"fit.chains": 2}`.
        `risk.north` or `risk[north]` is one label of a parameter.
    """
    return load_with_flags(source, changes or {}, {})


def load_with_flags(source: str | Path, changes: Mapping[str, Any], flags: Mapping[str, Any]) -> Scenario:
    """As `load_scenario`. `flags` are always scenario keys, and those that are `None` were not given."""
    document, name, path = _find(source)
    if "model" in changes:
        document = with_key(document, "model", changes["model"])
    label, files = path.name if path else name, {}
    cls = _model(document, label, path.parent if path else Path.cwd(), files)[0]
    known = specs(cls)
    for key, value in changes.items():
        first = re.split(r"[.\[]", key)[0]
        if first not in known and first not in TOP_LEVEL_KEYS:
            raise unknown("parameter or key", first, [*known, *TOP_LEVEL_KEYS], "to set")
        if first in known or key.startswith("parameters."):
            inner = key if first in known else key.partition(".")[2]
            document = with_parameter(document, inner, written(value), cls)
        else:
            document = with_key(document, key, written(value))
    for key, value in flags.items():
        document = document if value is None else with_key(document, key, value)
    return _built(document, name, path, files)


def class_of(model: str) -> type[AbstractModel]:
    """The class that a model id or `my_model.py:Class` names."""
    return _model({"model": model}, "", Path.cwd(), {})[0]


def _find(source: str | Path) -> tuple[dict[str, Any], str, Path | None]:
    text, built_in = os.fspath(source), built_in_scenarios()
    if isinstance(source, str) and text in built_in:
        document = read_document(built_in[text])
        if _MODEL_FILE.fullmatch(document["model"]):
            document["model"] = str(built_in[text].parent / document["model"])
        return document, text, None
    if isinstance(source, str) and text in BUILT_IN:
        return {"model": text}, text, None
    if match := _MODEL_FILE.fullmatch(text):
        return {"model": Typed(text)}, Path(match["path"]).stem, None
    path = locate(text, Path.cwd())
    for candidate in (path, path / "scenario.toml", Path(f"{path}.toml")):
        if os.path.exists(candidate) and not candidate.is_dir():  # noqa: PTH110 - pathlib raises on long names.
            return read_document(candidate, text if candidate == path else None), candidate.stem, candidate
    if re.search(r"[/\\.]", text) or isinstance(source, Path):
        raise InputError(f"There is no scenario file {text}. Check its name and folder.")
    raise unknown("scenario or model", text, [*BUILT_IN, *built_in])


def _model(
    document: Mapping[str, Any], label: str, folder: Path, files: dict[Path, bytes]
) -> tuple[type[AbstractModel], str]:
    """The model's class, and the key `model` with an absolute path."""
    given = document.get("model")
    if given is None:
        misplaced = [name for name, table in document.items() if isinstance(table, dict) and "model" in table]
        fix = (
            f"Move it above the line `[{misplaced[0]}]`."
            if misplaced
            else 'Add a line such as model = "critical_care".'
        )
        raise fault(label, "model", f"This key is needed at the top. {fix}")
    if not isinstance(given, str):
        raise fault(label, "model", f'It must be a model id or "my_model.py:Class", but is {spelt(given)}.')
    if given.lower() in BUILT_IN:
        return BUILT_IN[given.lower()], given.lower()
    if not (match := _MODEL_FILE.fullmatch(given)):
        raise fault(label, "", f'{unknown("model", given, BUILT_IN)} Your own is "my_model.py:Class".')
    path = locate(type(given)(match["path"]), folder)
    if is_new := path not in files:
        files[path] = read_bytes(path)
    cls = model_class(path, files[path], match["name"] or "", fresh=is_new)
    return cls, f"{path}:{match['name'] or ''}".removesuffix(":")


def _built(
    given: Mapping[str, Any],
    name: str,
    path: Path | None,
    earlier: Mapping[Path, bytes],
    like: Scenario | None = None,
) -> Scenario:
    """Files in `earlier`, and the draws of the scenario that it is `like`, are not read again."""
    label, folder, files = path.name if path else name, path.parent if path else Path.cwd(), dict(earlier)
    cls, model_key = _model(given, label, folder, files)
    for key in given:
        if key not in TOP_LEVEL_KEYS:
            if key in specs(cls):
                raise fault(label, key, "This is a parameter. Put it under a line `[parameters]`.")
            raise fault(label, "", unknown("key", key, TOP_LEVEL_KEYS))
    if isinstance(given.get("forecast"), Mapping):
        raise fault(
            label, "forecast", "This is true or false. The table of `vaxjax forecast` is `[forecasts]`."
        )
    top = {key: value for key, value in given.items() if key in Settings.model_fields}
    settings = validated(Settings, top, "", label, folder)
    tables = {
        key: validated(table_class(key), given[key], key, label, folder) for key in TABLES if key in given
    }
    model, parameters = build_model(cls, given.get("parameters", {}), label, folder)
    if "allocation" in given:
        try:
            model = with_table(model, given["allocation"])
        except InputError as error:
            raise fault(label, "", error) from None
    document = {
        "model": model_key,
        **settings.model_dump(exclude_none=True),
        "parameters": parameters,
        # Only the keys that were given, so that a tool can still tell them from its defaults.
        **{key: table.model_dump(exclude_none=True, exclude_unset=True) for key, table in tables.items()},
        **as_table(model),
    }
    # A built-in region's files are in no folder that the scenario names, so they are not copied.
    named = set(paths_in({**document, "posterior": None}))
    for input_path in (*sorted(named), *(Path(source.path) for source in model.sources())):
        # A missing file is for the tool that needs it to report: `run` does not need a fit's data.
        with contextlib.suppress(InputError):
            if input_path not in files and named & {input_path, input_path.parent}:
                files[input_path] = read_bytes(input_path)
    posterior = None
    if settings.posterior:
        from ._draws import read_draws

        known = like.posterior if like and like.settings.posterior == settings.posterior else None
        posterior = read_draws(settings.posterior) if known is None else known
        check_fits(posterior, model, named=parameters)
    return Scenario(name, model, settings, posterior, path, document, files)


def paths_in(value: Any) -> Iterator[Path]:
    if isinstance(value, Path):
        yield value
    elif isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from paths_in(item)
