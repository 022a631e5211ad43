"""A user's model file: the only thing that a scenario can have executed."""

import copyreg
import functools
import hashlib
import sys
import traceback
import types
from pathlib import Path
from typing import Any

import equinox as eqx

from .._errors import InputError, unknown

_PREFIX = "vaxjax_model_"
# The source of each file that has been executed, by the path in its tracebacks.
_sources: dict[str, bytes] = {}


def model_class(path: Path, source: bytes, name: str) -> type:
    """The model called `name` in the file. The name may be empty if the file defines only one."""
    from .._model.model import AbstractModel

    try:
        module = _module(str(path), source)
    except SyntaxError as error:
        raise InputError(blame(error) or _at(str(path), error.lineno, f"SyntaxError: {error.msg}")) from None
    except (Exception, SystemExit) as error:
        raise InputError(blame(error) or f"{path} cannot be run: {error}") from None
    models = {
        key: value
        for key, value in vars(module).items()
        if isinstance(value, type) and issubclass(value, AbstractModel) and value is not AbstractModel
    }
    own = [key for key, value in models.items() if value.__module__ == module.__name__]
    if not models:
        raise InputError(f"{path} defines no model. A model is a subclass of `vx.AbstractModel`.")
    if not name and len(own) != 1:
        raise InputError(f'Say which model of {path} is meant, as in "{path.name}:{(own or [*models])[-1]}".')
    if name and name not in models:
        raise unknown("model", name, models, f"in {path}")
    return models[name or own[0]]


def file_of(model: type) -> tuple[Path, bytes] | None:
    """The path and source of a model that came from a user's file."""
    origin = getattr(sys.modules.get(model.__module__), "__vaxjax_origin__", None)
    return (Path(origin[0]), origin[1]) if origin else None


def blame(error: BaseException) -> str | None:
    """The error as a message that names its line, if it arose in a user's model file."""
    cause: BaseException | None = error
    while cause is not None:
        for frame, line in reversed(list(traceback.walk_tb(cause.__traceback__))):
            if frame.f_code.co_filename in _sources:
                return _at(frame.f_code.co_filename, line, _described(error))
        cause = cause.__cause__
    return None


def _described(error: BaseException) -> str:
    if isinstance(error, InputError):
        return str(error)
    message = str(error).strip().partition("\n")[0].rstrip(".")
    if type(error).__name__.startswith(("Tracer", "Concretization")):
        message += ". Use `jnp.where` in place of `if`, and `jax.numpy` in place of `math` and `numpy`"
    return f"{type(error).__name__}: {message}."


def _at(path: str, line: int | None, message: str) -> str:
    code = _sources[path].splitlines()[line - 1 : line] if line else []
    shown = "".join(f"\n    {text.decode(errors='replace').strip()}" for text in code)
    return f"{path}{f', line {line}' if line else ''}: {message}{shown}"


@functools.cache
def _module(path: str, source: bytes) -> types.ModuleType:
    """Run the file once, so that its models keep their identity and their compiled programs."""
    name = _PREFIX + hashlib.sha256(path.encode(errors="replace") + source).hexdigest()[:16]
    module = sys.modules[name] = types.ModuleType(name)
    vars(module).update(__file__=path, __vaxjax_origin__=(path, source))
    _sources[path] = source
    exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    for value in vars(module).values():
        if isinstance(value, type) and issubclass(value, eqx.Module) and value.__module__ == name:
            copyreg.pickle(type(value), _pickled)
    return module


def _restored(path: str, source: bytes, name: str) -> type:
    return functools.reduce(getattr, name.split("."), _module(path, source))


def _pickled(cls: type) -> Any:
    """A class from a user's file travels as the file's source, so that workers need no copy of the file.

    Cloudpickle's own way of sending a class by value silently drops the fields of an Equinox module.
    """
    if origin := file_of(cls):
        return _restored, (str(origin[0]), origin[1], cls.__qualname__)
    return cls.__qualname__
