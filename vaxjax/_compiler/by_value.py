"""A model as bytes, for workers that have no copy of the code that defines it."""

import abc
import copy
import dataclasses
import io
import pickle
import re
import site
import sys
import sysconfig
import types
from pathlib import Path
from typing import Any

import cloudpickle
import equinox as eqx

from .._errors import InputError

# What making the class sets again.
_REMADE = re.compile(
    r"__(dict|weakref|annotations|dataclass_\w+|match_args|abstract\w+|setattr|delattr|init)__|_abc_impl"
)


def shipped(thing: Any) -> bytes:
    """Installed packages travel by name. The user's own scripts, notebooks and modules travel by value."""
    already = cloudpickle.list_registry_pickle_by_value()
    own = [
        module for name, module in list(sys.modules.items()) if name not in already and _is_own(name, module)
    ]
    content = io.BytesIO()
    try:
        for module in own:
            cloudpickle.register_pickle_by_value(module)
        _Pickler(content).dump(thing)
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(
            f"The model cannot be sent to workers: {error}. Keep open files and locks out of it."
        ) from None
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)
    return content.getvalue()


def _is_own(name: str, module: Any) -> bool:
    held = vars(module) if isinstance(module, types.ModuleType) else {}
    # A scenario's model file already travels as its source.
    if name.partition(".")[0] == "vaxjax" or "__vaxjax_origin__" in held or held.get("__name__") != name:
        return False
    file = held.get("__file__")
    return isinstance(file, str) and file.endswith(".py") and not file.startswith(_INSTALLED)


_INSTALLED = tuple(
    str(Path(folder))
    for folder in (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())
)


class _Pickler(cloudpickle.Pickler):
    """Cloudpickle makes an empty class and then fills it, but Equinox reads the fields as a class is made."""

    def reducer_override(self, obj: Any) -> Any:
        if obj is dataclasses.MISSING:
            return getattr, (dataclasses, "MISSING")
        reduced = super().reducer_override(obj)
        if reduced is NotImplemented or not (isinstance(obj, type) and issubclass(obj, eqx.Module)):
            return reduced
        annotated = vars(obj).get("__annotations__", {})
        fields = {field.name: field for field in dataclasses.fields(obj) if field.name in annotated}
        members = {
            name: item
            for name, item in vars(obj).items()
            if name not in fields and not _REMADE.fullmatch(name)
        }
        if not obj.__dataclass_params__.init:  # pyright: ignore[reportAttributeAccessIssue]
            members["__init__"] = obj.__init__
        # The members come second, because they may refer to the class.
        return _bare_class, (type(obj), obj.__name__, obj.__bases__, fields), members, None, None, _fill


def _bare_class(metaclass: type, name: str, bases: tuple[type, ...], fields: dict[str, Any]) -> type:
    declared = {name: copy.copy(field) for name, field in fields.items()}
    return metaclass(name, bases, {"__annotations__": dict.fromkeys(fields, Any), **declared})


def _fill(cls: type, members: dict[str, Any]) -> None:
    for name, member in members.items():
        setattr(cls, name, member)
    abc.update_abstractmethods(cls)
