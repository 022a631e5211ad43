"""The `[sweep]` table, and the short forms of values that it shares with the command line."""

import contextlib
import math
import re
import tomllib
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import pydantic
from pydantic import Field

from .._batch.devices import device_name
from .._batch.limits import check_count, check_memory
from .._errors import InputError
from ._document import partitioned
from ._table import InputFile, Reading, Table, listed_names, spelt

_FORMS = "Write START:STOP:COUNT, such as 0:1:11, or a list such as 0.1,0.2. LOW:HIGH is a range to sample."


class Span(NamedTuple):
    """`START:STOP`, then perhaps `:COUNT`, then perhaps `:log`."""

    start: float
    stop: float
    points: int | None
    log: bool

    def values(self) -> np.ndarray:
        assert self.points is not None
        check_memory(self.points, 1)
        values = (np.geomspace if self.log else np.linspace)(self.start, self.stop, self.points)
        if self.log or self.points > 100_000:
            return values
        # Without this, 0:1:11 would hold 0.30000000000000004, and 0.3 could not be looked up.
        return np.round(values, 13 - math.floor(math.log10(np.abs(values).max() or 1)))


def as_span(text: Any) -> Span | None:
    """`None` if `text` does not start as a span does."""
    if not isinstance(text, str) or not re.match(r"\s*[-+]?[\d.][^:/\\]*:", text):
        return None
    parts = [part.strip() for part in text.split(":")]
    log = parts[-1].lower() == "log"
    try:
        start, stop, *counts = map(float, parts[: len(parts) - log])
    except ValueError:
        hint = " Use a point as the decimal mark." if "," in text else ""
        raise InputError(f"{spelt(text)} is not a range. {_FORMS}{hint}") from None
    if len(counts) > 1 or not math.isfinite(start + stop + sum(counts)):
        raise InputError(f"{spelt(text)} is not a range. {_FORMS}")
    if counts and (not counts[0].is_integer() or counts[0] < (1 if start == stop else 2)):
        raise InputError(
            f"In {spelt(text)}, the third number is a count of values, not a step. Make it 2 or more."
        )
    if log and min(start, stop) <= 0:
        raise InputError(f"A logarithmic range must lie above 0, but is {spelt(text)}.")
    check_count([int(count) for count in counts])
    return Span(start, stop, int(counts[0]) if counts else None, log)


def as_list(given: Any) -> list[Any]:
    """A list, one value, or text with commas between its values."""
    if not isinstance(given, str):
        return given if isinstance(given, list) else [given]
    if given.lstrip().startswith(("[", "{")):
        try:
            return as_list(tomllib.loads(f"values = {given}")["values"])
        except tomllib.TOMLDecodeError:
            raise InputError(f"{spelt(given)} is not valid TOML. {_FORMS}") from None
    words = [word.strip() for word in given.split(",")]
    if not all(words):
        raise InputError(f"A value is missing in {spelt(given)}. {_FORMS}")
    return [_bare(word) for word in words]


def named(key: str, text: str, example: str) -> tuple[str, str]:
    """The two sides of `NAME=VALUES`."""
    name, _, values = (part.strip() for part in partitioned(text, "="))
    if not (name and values):
        raise InputError(f"`{key}` takes the form {example}, but is {spelt(text)}.")
    return name, values


def _bare(word: str) -> Any:
    if word.lower() in ("true", "false"):
        return word.lower() == "true"
    with contextlib.suppress(ValueError):
        return float(word)
    return word


class SweepTable(Table):
    """What `vaxjax sweep` reads. A flag replaces its key whole, and names a list in the singular.

    **Attributes:**

    - `vary`: For each parameter, `"START:STOP:COUNT"`, a list, `"a,b,c"`, a table of named values, or
        `"LOW:HIGH"` to sample. A range may end in `:log`.
    - `outcomes`: The outcomes to work out. The default is all of them.
    - `points`: A table with a row for each point.
    - `read`: The read options for that table.
    - `samples`: How many points to take from the ranges. The default for Sobol indices is 1,024.
    - `sampling`: How to spread those points.
    - `trajectories`: The compartments and series to keep by day, or `"all"`.
    - `gradients`: The parameters to differentiate by. For elasticities, the default is all of them.
    - `threshold`: `"NAME=LOW:HIGH"`, the parameter to solve for. A further `:COUNT` says how many values to
        scan first, by default 16.
    - `target`: `"OUTCOME=VALUE"`, what the threshold must give.
    - `sensitivity`: Which measure of sensitivity to work out.
    - `device`: `"cpu"`, `"gpu"`, or one such as `"gpu:1"`. The default is a GPU if there is one.
    - `float32`: Use single precision, if a sample of points shows it to be accurate.
    - `chunk_size`: The points in each saved chunk, which by default goes by the model's size. It does not
        change the result.
    """

    vary: dict[str, Any] = Field(default_factory=dict)
    outcomes: list[str] | None = None
    points: InputFile | None = None
    read: Reading | None = None
    samples: int | None = Field(default=None, ge=1)
    sampling: Literal["sobol", "latin_hypercube"] = "sobol"
    trajectories: list[str] = Field(default_factory=list)
    gradients: list[str] = Field(default_factory=list)
    threshold: str | None = None
    target: str | None = None
    sensitivity: Literal["elasticities", "sobol"] | None = None
    device: str | None = None
    float32: bool = False
    chunk_size: int | None = Field(default=None, ge=1)

    @pydantic.model_validator(mode="before")
    @classmethod
    def _spelt_as_flags(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        if "scheduler" in given:
            raise InputError(
                "A scenario cannot name a scheduler, because a cluster can run code here. Use `--scheduler`."
            )
        plural = {"outcome": "outcomes", "trajectory": "trajectories", "gradient": "gradients"}
        return {
            key if plural.get(key) in given else plural.get(key, key): item for key, item in given.items()
        }

    @pydantic.field_validator("outcomes", "trajectories", "gradients", mode="before")
    @classmethod
    def _names(cls, given: Any) -> Any:
        return listed_names(given)

    @pydantic.field_validator("vary", mode="before")
    @classmethod
    def _varied(cls, given: Any) -> Any:
        given = [given] if isinstance(given, str) else given
        if isinstance(given, list):
            pairs = [named("vary", str(text), "NAME=START:STOP:COUNT or NAME=a,b,c") for text in given]
            names, given = [name for name, _ in pairs], dict(pairs)
            if repeated := [name for name in names if names.count(name) > 1]:
                raise InputError(f"`{repeated[0]}` is varied twice. Give all of its values at once.")
        for values in given.values() if isinstance(given, Mapping) else ():
            _ = as_span(values) or as_list(values)
        return given

    @pydantic.field_validator("device")
    @classmethod
    def _device(cls, given: str | None) -> str | None:
        device_name(given)
        return given

    @pydantic.model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.threshold is None) != (self.target is None):
            raise InputError(
                "`threshold` and `target` go together: `--threshold coverage=0:1 --target deaths=0.001`."
            )
        if self.threshold is not None and self.sensitivity:
            raise InputError("Ask for a `threshold` or a `sensitivity`, and not both.")
        return self
