"""The base of every table in a scenario, its kinds of field, and the wording of its errors."""

import dataclasses
import datetime
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar

import pydantic
from pydantic_core import ErrorDetails

from .._errors import InputError, unknown


class Typed(str):
    """Text from the command line or from Python. As a path, it starts from the working folder."""

    __slots__ = ()


def locate(path: object, folder: Path) -> Path:
    """The absolute path of an input that a scenario in `folder` names."""
    if not isinstance(path, str | os.PathLike) or not str(path).strip() or "\0" in str(path):
        raise InputError(f"It must be a path in quotes, but is {spelt(path)}.")
    here = Path(os.path.expanduser(path))  # noqa: PTH111 - pathlib raises on an unknown user.
    beside = folder / here
    if not os.path.lexists(beside):  # The scenario may have been written on Windows.
        beside = folder / str(here).replace("\\", "/")
    typed = isinstance(path, Typed | os.PathLike)
    chosen = here if typed and (os.path.lexists(here) or not os.path.lexists(beside)) else beside
    return Path(os.path.abspath(chosen))  # noqa: PTH100 - a link keeps the name that its user knows.


def _input_file(path: object, info: pydantic.ValidationInfo) -> Path:
    return locate(path, (info.context or {}).get("folder", Path.cwd()))


def read_options(given: object) -> Any:
    """`ReadOptions` from a table of them."""
    from ..data import ReadOptions

    if isinstance(given, ReadOptions):
        return given
    if not isinstance(given, Mapping):
        raise InputError(f'It must be a table such as {{ decimal = "," }}, but is {spelt(given)}.')
    names = [field.name for field in dataclasses.fields(ReadOptions)]
    if stray := [name for name in given if name not in names]:
        raise unknown("reading option", stray[0], names)
    return ReadOptions(**given)


def listed_names(given: Any) -> Any:
    """One name, or text with commas between names, serves as a list."""
    texts = [given] if isinstance(given, str) else given
    if not isinstance(texts, list) or not all(isinstance(text, str) for text in texts):
        return given
    return [name.strip() for text in texts for name in re.split(r",(?![^\[]*\])", text)]


def _changed_options(options: Any) -> dict[str, Any]:
    defaults = vars(type(options)())
    return {name: value for name, value in vars(options).items() if value != defaults[name]}


InputFile = Annotated[Path, pydantic.PlainValidator(_input_file), pydantic.PlainSerializer(lambda path: path)]
"""A user's file. It arrives as an absolute `Path`, and is copied to `inputs/` and checksummed."""

Reading = Annotated[Any, pydantic.PlainValidator(read_options), pydantic.PlainSerializer(_changed_options)]
"""A table of reading options. It arrives as `ReadOptions`."""


class Table(pydantic.BaseModel):
    """A table of a scenario. Its fields must dump to TOML's types; `None` is left out.

    A validator raises `InputError` with the fix. The file and the key are put in front of it.
    """

    model_config = pydantic.ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @pydantic.model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if isinstance(given, Mapping) and (stray := [name for name in given if name not in cls.model_fields]):
            raise unknown("key", stray[0], cls.model_fields)
        return given

    @pydantic.field_validator("*", mode="wrap")
    @classmethod
    def _no_guessed_numbers(cls, given: Any, validate: pydantic.ValidatorFunctionWrapHandler) -> Any:
        """Pydantic would read `true` as 1, and "1.000" too."""
        value = validate(given)
        if isinstance(given, bool | str) and type(value) in (int, float):
            raise InputError(f"It must be a number without quotes, but is {spelt(given)}.")
        return value


AnyTable = TypeVar("AnyTable", bound=Table)


def validated(kind: type[AnyTable], given: Any, key: str, label: str, folder: Path) -> AnyTable:
    """`given`, which stands under `key` in the scenario called `label`, as a table of this kind."""
    try:
        return kind.model_validate(given, context={"folder": folder})
    except pydantic.ValidationError as failure:
        # Of the members of a union, the one that got furthest is the one that was meant.
        error = max(
            failure.errors(), key=lambda error: (len(_keys(error, given)), error["type"] == "value_error")
        )
        path = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in _keys(error, given))
        raise fault(label, (key + path).lstrip("."), _explained(error)) from None


def fault(label: str, key: str, message: object) -> InputError:
    """An error that says where in which scenario it lies."""
    place = ", ".join(filter(None, (label, key and f"`{key}`")))
    return InputError(f"{place}: {message}" if place else str(message))


def spelt(value: object) -> str:
    """A value as TOML spells it, cut short if it is long."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        text = f'"{value}"'
    else:
        text = value.isoformat() if isinstance(value, datetime.date) else str(value)
    return text if len(text) <= 80 else text[:77] + "..."


def _keys(error: ErrorDetails, given: Any) -> list[str | int]:
    """The error's place, without the names that pydantic gives to the members of unions."""
    keys = []
    for part in error["loc"]:
        in_list = isinstance(given, list | tuple) and isinstance(part, int) and part < len(given)
        if in_list or (isinstance(given, Mapping) and part in given):
            keys.append(part)
            given = given[part]  # pyright: ignore[reportCallIssue, reportArgumentType]
    return [*keys, error["loc"][-1]] if error["type"] == "missing" else keys


def _explained(error: ErrorDetails) -> str:
    context = error.get("ctx", {})
    if error["type"] == "value_error":
        return str(context["error"])
    if error["type"] == "missing":
        return "This is needed. Add it."
    if error["type"] == "literal_error" and (choices := re.findall(r"'([^']*)'", context["expected"])):
        return str(unknown("value", error["input"], choices))
    needs = {"model_type": "a table", "dict_type": "a table", "list_type": "a list", "tuple_type": "a list"}
    needs |= {"string_type": "text in quotes", "bool_type": "true or false", "bool_parsing": "true or false"}
    needs |= dict.fromkeys(("int_type", "int_parsing", "int_from_float"), "a whole number")
    needs |= dict.fromkeys(("float_type", "float_parsing"), "a number")
    if error["type"] in needs:
        return f"It must be {needs[error['type']]}, but is {spelt(error['input'])}."
    need = re.sub(r"^\w+ should", "It must", error["msg"])
    return f"{need}, but is {spelt(error['input'])}."
