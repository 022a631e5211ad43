"""All that some code can read: a checksum of it, and a quick test of whether any of it has changed."""

import collections
import contextlib
import dataclasses
import dis
import functools
import hashlib
import importlib.util
import io
import operator
import os
import pickle
import random
import sys
import types
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

from .own_code import is_own, opened_in, tables_named

# Where a model's own code writes on every run. Holding each owner keeps its `id` from being used again.
scratch: dict[tuple[int, Any], Any] = {}

_ABSENT = object()
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, type(...))
# Using one of these changes it.
_RESTLESS = (Iterator, io.IOBase, random.Random, np.random.Generator, np.random.RandomState, jax.core.Tracer)  # pyright: ignore[reportAttributeAccessIssue]
_NUMBERS = (int, float, np.ndarray, np.number, jax.Array)
_SMALL_FILE = 2**16


class Reads:
    """A walk from `roots` through the user's code, to the values that it names. Libraries count by name.

    **Attributes:**

    - `files`: Those that the code has opened, by the path as it was given.
    - `imports`: The user's modules that functions import as they run, by package and name.
    - `helpers`: The user's functions other than plain methods, and the caches around them.
    - `has_blind_spots`: Whether the code names something that the digest leaves out, such as a generator.
    """

    def __init__(self, roots: tuple) -> None:
        self.roots = roots
        self.files: dict[str, Path] = {}
        self.imports: dict[tuple[str, str], types.ModuleType] = {}
        self.helpers: dict[int, Any] = {}
        self.has_blind_spots = False
        self._bindings: list[tuple[Mapping, Any, Any, Any]] = []
        self._probes: list[tuple[Any, Callable[[], bool]]] = []
        self._seen: dict[int, tuple[Any, bytes]] = {}
        # An installed model counts as the user's, with the rest of its package.
        self._package = {roots[0].__module__.partition(".")[0]} - {"vaxjax"}
        self._source = getattr(sys.modules.get(roots[0].__module__), "__file__", None) or ""
        self._values = self._of(roots)
        self._contents = {given: self._file(given) for given in self.files}
        self.digest = _joined(self._values, *sorted(self._contents.values())).hex()
        self._seen.clear()

    def changes(self) -> dict[tuple[int, Any], Any]:
        """Where something has been rebound or edited since the walk, in the form of `scratch`."""
        found = {
            (id(owner), name): owner
            for space, name, value, owner in self._bindings
            if space.get(name, _ABSENT) is not value
        }
        return found | {(id(owner), _ABSENT): owner for owner, holds in self._probes if not holds()}

    def is_part_of(self, later: "Reads") -> bool:
        """Whether a later walk differs at most by further files."""
        return self._values == later._values and self._contents.items() <= later._contents.items()

    def _of(self, value: Any) -> bytes:
        if type(value) in _PLAIN:
            self.files |= tables_named(value, self._source)
            return _joined(repr(value))
        if id(value) not in self._seen:
            self._seen[id(value)] = value, b"circle"
            self._seen[id(value)] = value, _joined(type(value).__name__, *self._parts(value))
        return self._seen[id(value)][1]

    def _parts(self, value: Any) -> list:
        match value:
            case _ if isinstance(value, _RESTLESS):
                self.has_blind_spots = True
                return []
            case types.FunctionType():
                return self._function(value)
            case type():
                return self._class(value)
            case types.ModuleType():
                return self._members(value) if self._is_own(vars(value)) else _named(value.__name__)
            case types.CodeType():
                return [value.co_code, value.co_exceptiontable, self._of((value.co_names, value.co_consts))]
            case dict() | types.MappingProxyType():
                self._watch_size(value, value)
                kept = [key for key in value if (id(value), key) not in scratch]
                items = [self._of(key) + self._of(self._bound(value, key)) for key in kept]
                return [*items, *self._own_parts(value)]
            case tuple() | frozenset() | list() | set() | collections.deque():
                items, is_set = tuple(value), isinstance(value, set | frozenset)
                if not isinstance(value, tuple | frozenset) and not self._watch(
                    value, lambda: len(value) == len(items) and all(map(operator.is_, value, items))
                ):
                    return []
                return [*(sorted if is_set else list)(map(self._of, items)), *self._own_parts(value)]
            case np.ndarray() if type(value) is np.ndarray:
                state = _array_state(value)
                if not self._watch(value, lambda: _array_state(value) == state):
                    return []
                return [repr(state[:2]), self._of(value.tolist()) if value.dtype.hasobject else state[2]]
            case jax.Array():
                is_key = jax.numpy.issubdtype(value.dtype, jax.dtypes.prng_key)
                state = _array_state(np.asarray(jax.random.key_data(value) if is_key else value))
                return [repr(state[:2]), state[2]]
            case Path():
                return [self._of(str(value))]
            case property():
                return [self._of(value.fget)]
            case staticmethod() | classmethod():
                return [self._of(value.__func__)]
            case types.MethodType():
                return [self._of((value.__func__, value.__self__))]
            case functools.partial():
                return [self._of((value.func, value.args, value.keywords))]
            case dataclasses.Field():
                return [self._of((value.default, value.default_factory, tuple(value.metadata.values())))]
        return self._object(value)

    def _function(self, function: types.FunctionType) -> list:
        code, space, defaults = function.__code__, function.__globals__, function.__defaults__
        is_users = self._is_own(space)
        if not is_users and "<locals>" not in code.co_qualname:
            return _named(str(function.__module__), function.__qualname__)
        parts, uses = [self._of((code, defaults, function.__kwdefaults__))], _uses(code)
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            content = _content(cell)
            if name in uses.cells and self._watch(cell, lambda c=cell, was=content: _content(c) is was):
                parts.append(self._read(content))
        if not is_users:
            return parts
        self._watch(function, lambda: function.__code__ is code and function.__defaults__ is defaults)
        for path in uses.paths:
            value = self._bound(space, path[0])
            for name in path[1:]:
                if not isinstance(value, types.ModuleType) or value.__name__ in sys.stdlib_module_names:
                    break
                # A library's attribute may be loaded on first use, and must count the same before and after.
                with contextlib.suppress(Exception):
                    getattr(value, name)
                value = self._bound(vars(value), name)
            parts.append(self._read(value))
        if ("globals",) in uses.paths:
            # The names are made as it runs, so all the module's numbers count.
            names = [name for name, it in space.items() if isinstance(it, _NUMBERS) and name[0] != "_"]
            parts += [self._of(self._bound(space, name)) for name in names]
        for name in uses.imports:
            parts += self._imported(space.get("__package__") or "", name)
        for name in uses.variables:
            was = os.environ.get(name)
            self._probes.append((name, lambda name=name, was=was: os.environ.get(name) == was))
            parts.append(self._of(was))
        for files in map(opened_in(space).__getitem__, _nested(code)):
            size = len(files)
            self._probes.append((files, lambda files=files, size=size: len(files) == size))
            self.files |= files
        return [*parts, *self._members(function)]

    def _read(self, value: Any) -> bytes:
        """A value that a function names."""
        if isinstance(value, types.FunctionType | types.ModuleType) and self._is_own(
            value.__globals__ if isinstance(value, types.FunctionType) else vars(value)
        ):
            self.helpers[id(value)] = value
        return self._of(value)

    def _imported(self, package: str, name: str) -> list:
        """Importing is left to the function, so a module counts from when that has run."""
        with contextlib.suppress(ImportError):
            name = importlib.util.resolve_name(name, package)
        # A model file's siblings lie in its own package.
        for full in (f"{package.partition('.')[0]}.{name}", name):
            if isinstance(module := self._bound(sys.modules, full), types.ModuleType):
                if not self._is_own(vars(module)):
                    break
                self.imports[package, name] = module
                return [self._read(module)]
        return []

    def _class(self, cls: type) -> list:
        if not (self._is_own_class(cls) or (cls is self.roots[0])):
            return _named(cls.__module__, cls.__qualname__)
        fields = tuple(vars(cls).get("__dataclass_fields__", {}).values())
        return [cls.__name__, self._of((cls.__bases__, fields)), *self._members(cls)]

    def _object(self, value: Any) -> list:
        cls = type(value)
        if any(hasattr(cls, name) for name in ("cache_clear", "lower")) and hasattr(value, "__wrapped__"):
            inner = value.__wrapped__
            if self._is_own(getattr(inner, "__globals__", {})):
                self.helpers[id(value)] = value
            return [self._of(inner)]
        is_plain = cls.__reduce_ex__ is object.__reduce_ex__ and cls.__reduce__ is object.__reduce__
        if self._is_own_class(cls) or isinstance(value, types.SimpleNamespace):
            return self._own_parts(value)
        if is_plain and cls.__getstate__ is object.__getstate__ and hasattr(value, "__dict__"):
            is_frozen = getattr(getattr(cls, "__dataclass_params__", None), "frozen", False)
            return [self._of(tuple(vars(value).items()))] if is_frozen else self._members(value)
        # What is left, such as a data frame, is known by what it would pickle.
        try:
            reduced = value.__reduce_ex__(4)
        except Exception:
            self.has_blind_spots = True
            return []
        if (state := _pickled(value)) and not self._watch(value, lambda: _pickled(value) == state):
            return []
        return [self._of(tuple(tuple(it) if isinstance(it, Iterator) else it for it in reduced))]

    def _own_parts(self, value: Any) -> list:
        cls = type(value)
        if not (self._is_own_class(cls) or cls is types.SimpleNamespace):
            return []
        names = [
            name
            for base in cls.__mro__
            for name, member in vars(base).items()
            if isinstance(member, types.MemberDescriptorType) and not name.startswith("__")
        ]
        slots = [getattr(value, name, None) for name in names]
        if names:
            self._watch(
                value, lambda: all(map(operator.is_, (getattr(value, n, None) for n in names), slots))
            )
        number = repr(float(value)) if isinstance(value, int | float) else ""
        members = self._members(value) if hasattr(value, "__dict__") else []
        return [self._of(cls), number, *map(self._of, slots), *members]

    def _members(self, owner: Any) -> list:
        space = vars(owner)
        self._watch_size(owner, space)
        return [
            self._of(name) + self._of(self._bound(space, name, owner if isinstance(owner, type) else None))
            for name, member in list(space.items())
            if (id(owner if isinstance(owner, type) else space), name) not in scratch
            and (callable(member) or not name.startswith(("__", "_abc_")))
            and not name.startswith("__annotate")
        ]

    def _file(self, given: str) -> bytes:
        state = _file_state(given)
        if not self._watch(self.files[given], lambda: _file_state(given) == state):
            return b""
        with contextlib.suppress(OSError), Path(given).open("rb") as file:
            return hashlib.file_digest(file, "sha256").digest()
        return b"missing"

    def _bound(self, space: Mapping, name: Any, owner: Any = None) -> Any:
        owner = space if owner is None else owner
        if (id(owner), name) in scratch:
            self.has_blind_spots = True
            return None
        value = space.get(name, _ABSENT)
        self._bindings.append((space, name, value, owner))
        return value

    def _watch(self, owner: Any, holds: Callable[[], bool]) -> bool:
        """Whether `owner` counts. If it does, it is unchanged for as long as `holds()`."""
        if counts := (id(owner), _ABSENT) not in scratch:
            self._probes.append((owner, holds))
        self.has_blind_spots |= not counts
        return counts

    def _watch_size(self, owner: Any, space: Mapping) -> None:
        size = len(space)
        self._watch(owner, lambda: len(space) == size)

    def _is_own(self, space: dict) -> bool:
        return bool(space) and (
            is_own(space) or str(space.get("__name__")).partition(".")[0] in self._package
        )

    def _is_own_class(self, cls: type) -> bool:
        module = sys.modules.get(cls.__module__)
        return self._is_own(getattr(module, "__dict__", None) or {"__name__": cls.__module__})


@dataclasses.dataclass(frozen=True)
class _Uses:
    """The globals that code reads, each with the attributes that follow; its cells, imports and variables."""

    paths: list[tuple[str, ...]]
    cells: set[str]
    imports: list[str]
    variables: list[str]


@functools.lru_cache(maxsize=4096)
def _uses(code: types.CodeType) -> _Uses:
    paths, cells, imports, variables = [], set(), [], []
    for inner in _nested(code):
        steps = [step for step in dis.get_instructions(inner) if step.opname != "EXTENDED_ARG"]
        for index, step in enumerate(steps):
            if step.opname == "IMPORT_NAME":
                level, names = steps[index - 2].argval, steps[index - 1].argval or ()
                name = "." * level + step.argval
                imports += [name, *(f"{name}{'.' * bool(step.argval)}{each}" for each in names)]
                imports += [] if level else [name.partition(".")[0]]
            elif step.opname in ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF", "LOAD_FROM_DICT_OR_DEREF"):
                path = [step.argval]
                while steps[index + len(path)].opname in ("LOAD_ATTR", "LOAD_METHOD"):
                    path.append(steps[index + len(path)].argval)
                # A log is written, and not read.
                if path[1:] != ["append"]:
                    cells.add(path[0]) if "DEREF" in step.opname else paths.append(tuple(path))
        if {"environ", "getenv"}.intersection(inner.co_names):
            variables += [text for text in inner.co_consts if isinstance(text, str) and text.isidentifier()]
    # `super()` reads its cell without an instruction.
    paths = [path for path in dict.fromkeys(paths) if not path[0].startswith("__")]
    return _Uses(paths, cells | {"__class__"}, list(dict.fromkeys(imports)), variables)


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _nested(constant)


def _joined(*parts: str | bytes) -> bytes:
    digest = hashlib.sha256()
    for part in parts:
        part = part.encode(errors="backslashreplace") if isinstance(part, str) else part
        digest.update(len(part).to_bytes(8))
        digest.update(part)
    return digest.digest()


def _named(module: str, name: str = "") -> list:
    package = getattr(sys.modules.get(module.partition(".")[0]), "__dict__", {})
    return [module, name, str(package.get("__version__"))]


def _content(cell: types.CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:
        return None


def _array_state(array: np.ndarray) -> tuple:
    return array.shape, array.dtype, array.tobytes()


def _file_state(path: str) -> Any:
    """The clock is too coarse to tell two quick writes apart, so a small file is read."""
    try:
        about = (file := Path(path)).stat()
        return (
            file.read_bytes()
            if about.st_size < _SMALL_FILE
            else (about.st_size, about.st_ctime_ns, about.st_mtime_ns)
        )
    except OSError:
        return None


def _pickled(value: Any) -> bytes | None:
    pickler = pickle.Pickler(content := io.BytesIO())
    # Without its memo, the bytes do not depend on which equal objects are the same object.
    pickler.fast = True
    try:
        pickler.dump(value)
    except Exception:
        return None
    return content.getvalue()
