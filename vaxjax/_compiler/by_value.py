"""A model as bytes, with its code and files: for workers, and for a run whose model is edited later."""

import abc
import builtins
import contextlib
import copy
import dataclasses
import functools
import hashlib
import importlib.util
import io
import os
import pickle
import re
import sys
import tempfile
import threading
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cloudpickle
import equinox as eqx

from .._errors import InputError
from .fingerprint import Fingerprint, fingerprints
from .own_code import is_own, notice_opened_files

# What making the class sets again.
_REMADE = re.compile(
    r"__(dict|weakref|annotat\w+|dataclass_\w+|match_args|abstract\w+|setattr|delattr|init)__|_abc_impl"
)
_CACHED = type(functools.cache(int))
_IMPORTS: dict = {}
_lock = threading.RLock()


def shipped(thing: Any) -> bytes:
    """Installed packages travel by name. The user's own code travels by value, with the files it has read."""
    reads = [found.reads for found in fingerprints(thing)]
    files = {given: file for each in reads for given, file in each.files.items()}
    imports = {key: module for each in reads for key, module in each.imports.items()}
    content = io.BytesIO()
    with _lock, contextlib.ExitStack() as undo:
        already = cloudpickle.list_registry_pickle_by_value()
        for name, module in list(sys.modules.items()):
            if name not in already and _is_own_module(module) and module.__name__ == name:
                cloudpickle.register_pickle_by_value(module)
                undo.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            _Pickler(content, files, bool(imports)).dump((imports, thing))
            tables = {str(file): file.read_bytes() for file in files.values() if file.is_file()}
        except (TypeError, OSError, pickle.PicklingError) as error:
            raise InputError(
                f"The model cannot be sent to workers: {error}. Keep open files and locks out of it."
            ) from None
    return pickle.dumps((tables, content.getvalue()))


def unshipped(content: bytes) -> Any:
    """What was `shipped`. Equal bytes give the same objects, so that they keep their compiled programs."""
    with _lock:
        return _unshipped(content)


def check_files(content: bytes) -> None:
    """Refuse what was worked out from an `unshipped` model, if it read a file other than the sender's."""
    for found in fingerprints(unshipped(content)):
        for given, file in found.reads.files.items():
            if file.is_relative_to(_scratch().name):
                continue
            sent = [table for path, table in pickle.loads(content)[0].items() if Path(path).name == file.name]
            if sent != [file.read_bytes()]:
                raise InputError(
                    f"The model read a worker's own {given}, which differs from yours. Load it at the "
                    "top of the model's file, or name it from `Path(__file__).parent`."
                )


@dataclasses.dataclass(frozen=True)
class Snapshot:
    """A model's code and all that it read, at one moment. `content` is `None` if they cannot be copied."""

    digest: str
    content: bytes | None = dataclasses.field(compare=False, repr=False)

    def restored(self, model: Any) -> Any:
        """`model`, with the code that it had at that moment."""
        if model._code.fingerprint().digest == self.digest:
            return model
        if self.content is None:
            raise InputError("The model's code or data has changed since this run. Simulate it again.")
        code = unshipped(self.content)
        copies = dict(zip(map(id, model._code.roots), code.roots, strict=True))
        earlier = object.__new__(code.roots[0])
        vars(earlier).update({name: copies.get(id(it), it) for name, it in vars(model).items()}, _code=code)
        return earlier


@functools.lru_cache(maxsize=32)
def snapshot(fingerprint: Fingerprint) -> Snapshot:
    try:
        return Snapshot(fingerprint.digest, shipped(fingerprint.code))
    except Exception:  # A run must not fail for the sake of a copy that it may never need.
        return Snapshot(fingerprint.digest, None)


@functools.lru_cache(maxsize=16)
def _unshipped(content: bytes) -> Any:
    notice_opened_files()
    (tables, pickled), modules = pickle.loads(content), {}

    root = Path(_scratch().name, hashlib.sha256(pickle.dumps(tables)).hexdigest()[:16])

    def moved(path: str) -> Path:
        place = root.joinpath(*Path(path).parts[1:])
        place.parent.mkdir(parents=True, exist_ok=True)
        return place

    for path, table in tables.items():
        if not moved(path).exists():
            moved(path).write_bytes(table)

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, pid: Any) -> Any:
            if not pid:
                return modules
            path, is_text, is_folder, ending = pid
            place = moved(os.fsdecode(path))
            if is_folder:
                place.mkdir(exist_ok=True)
            return f"{place}{ending}" if is_text else place

    imports, thing = Unpickler(io.BytesIO(pickled)).load()
    modules.update(imports)
    return thing


@functools.cache
def _scratch() -> tempfile.TemporaryDirectory:
    return tempfile.TemporaryDirectory(prefix="vaxjax-")


def _is_own_module(module: Any) -> bool:
    return isinstance(module, types.ModuleType) and is_own(vars(module))


class _Pickler(cloudpickle.Pickler):
    """Cloudpickle, with paths that lead to the files' copies, and code that is wholly the copy's own."""

    def __init__(self, content: io.BytesIO, files: dict[str, Path], has_imports: bool) -> None:
        super().__init__(content)
        self._files, self._has_imports = files, has_imports

    def persistent_id(self, obj: Any) -> Any:
        if obj is _IMPORTS:
            return ()
        if not (self._files and (type(obj) is str or isinstance(obj, Path))):
            return None
        text, is_text = str(obj), isinstance(obj, str)
        # A bare word may be a label that a folder happens to share.
        may_be_folder = not is_text or (bool(text.strip("./\\")) and bool(re.search(r"[/\\]", text)))
        is_folder = may_be_folder and os.path.isdir(text)  # noqa: PTH112 - pathlib raises on long names.
        place = self._files.get(text) or Path(os.path.abspath(text))  # noqa: PTH100
        is_source = text.endswith(".py") and Path(text).is_absolute()
        if text in self._files or is_folder or is_source or (may_be_folder and place in self._files.values()):
            return os.fsencode(place), is_text, is_folder, os.sep * text.endswith(("/", "\\"))
        return None

    def reducer_override(self, obj: Any) -> Any:
        if obj is dataclasses.MISSING:
            return getattr, (dataclasses, "MISSING")
        if _is_own_module(obj):
            members = {
                name: item
                for name, item in vars(obj).items()
                if name in ("__file__", "__package__") or not name.startswith(("__", "@"))
            }
            return types.ModuleType, (obj.__name__,), members, None, None, _fill
        if isinstance(obj, _CACHED) and is_own(
            getattr(obj.__wrapped__, "__globals__", {"__name__": "builtins"})
        ):
            return _cached, (obj.__wrapped__, obj.cache_parameters())
        if isinstance(obj, types.CodeType):
            # Messages must name the user's own file.
            make, parts = self.dispatch_table[types.CodeType](obj)[:2]
            return make, tuple(_Verbatim(part) if part == obj.co_filename else part for part in parts)
        reduced = super().reducer_override(obj)
        if reduced is NotImplemented or len(reduced) < 3:
            return reduced
        make, parts, *state = reduced
        if isinstance(obj, types.FunctionType) and self._has_imports:
            return _bare_function, (_IMPORTS, *parts), (state[-1], state[0]), None, None, _fill_function
        if not isinstance(obj, type):
            return reduced
        if not issubclass(obj, eqx.Module):
            # With its tracking number, a class would overwrite the one that was sent before it.
            return make, (*parts[:-2], None, parts[-1]), *state
        # Cloudpickle makes an empty class and then fills it, but Equinox reads the fields as it is made.
        inherited = [
            it for base in obj.__bases__ for it in getattr(base, "__dataclass_fields__", {}).values()
        ]
        fields = {field.name: field for field in dataclasses.fields(obj) if field not in inherited}
        members = {
            name: item
            for name, item in vars(obj).items()
            if name not in fields and not _REMADE.fullmatch(name)
        }
        if not obj.__dataclass_params__.init:  # pyright: ignore[reportAttributeAccessIssue]
            members["__init__"] = obj.__init__
        # The members come second, because they may refer to the class.
        return _bare_class, (type(obj), obj.__name__, obj.__bases__, fields), members, None, None, _fill


@dataclasses.dataclass
class _Verbatim:
    text: str

    def __reduce__(self) -> tuple:
        return os.fsdecode, (os.fsencode(self.text),)


def _cached(function: Callable, options: dict[str, Any]) -> Callable:
    return functools.lru_cache(**options)(function)


def _bare_function(modules: dict, code: types.CodeType, space: dict, *rest: Any) -> Callable:
    """A function that imports the user's modules from `modules`."""

    def importer(
        name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> Any:
        package = (globals or {}).get("__package__") or ""
        full = importlib.util.resolve_name("." * level + name, package)
        key = package, full if fromlist else full.partition(".")[0]
        return modules.get(key) or builtins.__import__(name, globals, locals, fromlist, level)

    space["__builtins__"] = vars(builtins) | {"__import__": importer}
    return types.FunctionType(code, space, *rest)


def _fill_function(function: Any, how: tuple[Callable, Any]) -> None:
    fill, state = how
    fill(function, state)
    function.__globals__["__builtins__"] = function.__builtins__


def _bare_class(metaclass: type, name: str, bases: tuple[type, ...], fields: dict[str, Any]) -> type:
    declared = {name: copy.copy(field) for name, field in fields.items()}
    return metaclass(name, bases, {"__annotations__": dict.fromkeys(fields, Any), **declared})


def _fill(owner: Any, members: dict[str, Any]) -> None:
    for name, member in members.items():
        setattr(owner, name, member)
    abc.update_abstractmethods(owner)
