"""A user's model file: the only thing that a scenario can have executed."""

import builtins
import contextlib
import copyreg
import functools
import importlib.machinery
import importlib.util
import itertools
import sys
import traceback
import types
from pathlib import Path
from typing import Any

import equinox as eqx

from .._compiler.own_code import notice_opened_files, opened_in
from .._errors import InputError, unknown
from ._model_folder import ModelFolder

# The source of each file that has been executed, by the path in its tracebacks.
_sources: dict[str, bytes] = {}
_by_package: dict[str, "_Package"] = {}
_latest: dict[tuple[Path, bytes], "_Package"] = {}
_numbers = itertools.count()


def model_class(path: Path, source: bytes, name: str, *, fresh: bool = True) -> type:
    """The model called `name` in the file. The name may be empty if the file defines only one.

    Unless it is to be `fresh`, the file's siblings and tables may be as they were when it last ran.
    """
    from .._model.model import AbstractModel

    try:
        module = _module(path, source, fresh)
    except SyntaxError as error:
        file = error.filename if error.filename in _sources else None
        message = _at(file or str(path), error.lineno, f"SyntaxError: {error.msg}")
        raise InputError(message if file else blame(error) or message) from None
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


def files_of(model: type) -> dict[Path, bytes]:
    """The model's file, with the siblings and tables that it needs to run elsewhere."""
    package = _by_package[model.__module__.partition(".")[0]]
    return package.folder.files([*map(vars, package.modules)])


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


def _module(path: Path, source: bytes, fresh: bool = True) -> types.ModuleType:
    """Run the file only if something has changed, so that its models keep their compiled programs."""
    package = _latest.get((path, source))
    if package is None or (fresh and package.folder.has_changed()):
        package = _Package(ModelFolder(path, source))
    _sources[str(path)] = source
    module = importlib.import_module(f"{package.name}.{package.folder.main}")
    _latest[path, source] = package
    return module


class _Package:
    """A model file and its siblings, under a name of their own, since other folders may use the same names.

    It is also the finder and the loader of those modules.
    """

    def __init__(self, folder: ModelFolder) -> None:
        self.folder, self.name, self.modules = folder, f"vaxjax_model_{next(_numbers)}", []
        _by_package[self.name] = self
        notice_opened_files()
        if _Package not in sys.meta_path:
            sys.meta_path.insert(0, _Package)

    @staticmethod
    def find_spec(name: str, *unused: Any) -> importlib.machinery.ModuleSpec | None:
        top, _, inner = name.partition(".")
        package: Any = _by_package.get(top)
        if package is None or (file := package.folder.find(inner)) is None:
            return None
        is_package = file not in package.folder.contents or (file.stem == "__init__" != inner)
        return importlib.machinery.ModuleSpec(name, package, loader_state=file, is_package=is_package)

    def create_module(self, spec: Any) -> None:
        """An ordinary module will do."""

    def exec_module(self, module: Any) -> None:
        file, folder = module.__spec__.loader_state, self.folder
        if file not in folder.contents:
            return
        _sources[str(file)] = folder.contents[file]
        vars(module).update(
            __file__=str(file),
            __vaxjax_origin__=(str(folder.path), folder.contents[folder.path]),
            __builtins__=vars(builtins) | {"__import__": self._import},
        )
        self.modules.append(module)
        code = folder.compiled(file)
        exec(code, vars(module))
        folder.keep(opened_in(vars(module))[code], vars(module))
        for value in vars(module).values():
            if isinstance(value, type) and issubclass(value, eqx.Module):
                copyreg.pickle(type(value), _pickled)

    def _import(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> Any:
        top = name.partition(".")[0]
        if level or not self.folder.is_sibling(top):
            return builtins.__import__(name, globals, locals, fromlist, level)
        # A sibling that the user has imported stays one module, so that their edits to it count.
        with contextlib.suppress(KeyError, AttributeError, TypeError):
            if Path(sys.modules[top].__file__) == self.folder.find(top):  # pyright: ignore[reportArgumentType]
                self.modules += [] if sys.modules[top] in self.modules else [sys.modules[top]]
                return builtins.__import__(name, globals, locals, fromlist, 0)
        module = builtins.__import__(f"{self.name}.{name}", globals, locals, fromlist, 0)
        return module if fromlist else sys.modules[f"{self.name}.{top}"]


def _restored(path: str, source: bytes, name: str, inner: str = "") -> type:
    module = _module(Path(path), source)
    module = importlib.import_module(f"{module.__name__.partition('.')[0]}.{inner}") if inner else module
    return functools.reduce(getattr, name.split("."), module)


def _pickled(cls: type) -> Any:
    """A class from a user's file is pickled as the file's source, because its module cannot be imported."""
    if origin := file_of(cls):
        return _restored, (str(origin[0]), origin[1], cls.__qualname__, cls.__module__.partition(".")[2])
    return cls.__qualname__
