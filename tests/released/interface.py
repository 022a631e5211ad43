"""The public interface of the installed vaxjax, as one line of facts for each name.

To record a release, run `python -P tests/released/interface.py FILE` with that release installed.
"""

import dataclasses
import enum
import functools
import importlib
import inspect
import json
import pkgutil
import sys
from pathlib import Path

import typer

import vaxjax as vx
from vaxjax.cli._main import app

# Users are handed these, and have no name to import them by.
RETURNED = ("Fit", "Posterior", "Projection", "StochasticRuns")
NEVER_BUILT_BY_USERS = (*RETURNED, "Run", "Solution", "Policy", "Scenario", "Status")
SOLVER_STATE = {
    "grid",
    "first_states",
    "final_states",
    "states",
    "leaving",
    "arriving",
    "still",
    "parts",
    "plan",
}
REQUIRED = "<required>"


def describe():
    found = {}
    for name, value in _public().items():
        found |= _of_class(name, value) if inspect.isclass(value) else {name: _of_value(value)}
    for model in vx.models.BUILT_IN.values():
        found |= _of_model(model)
    for name, command in typer.main.get_command(app).commands.items():
        found |= _of_command(f"vaxjax {name}", command)
    found |= _of_command("vaxjax", typer.main.get_command(app))
    return found


def _public():
    modules = [importlib.import_module(f"vaxjax{part}") for part in ("", ".data", ".report", ".scenario")]
    found = {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in modules
        for name in getattr(module, "__all__", dir(module))
        if not name.startswith("_")
    }
    found |= {f"vaxjax.models.{model.__name__}": None for model in vx.models.BUILT_IN.values()}
    for info in pkgutil.walk_packages(vx.__path__, "vaxjax."):
        if not info.name.endswith("__main__"):
            module = vars(importlib.import_module(info.name))
            found |= {
                name: module[name]
                for name in RETURNED
                if getattr(module.get(name), "__module__", None) == info.name
            }
    return found


def _of_value(value):
    value = getattr(value, "__func__", value)
    return {"arguments": _arguments(value)} if inspect.isfunction(inspect.unwrap(value)) else {}


def _arguments(function):
    return [
        [p.name, p.kind.name.lower(), REQUIRED if p.default is p.empty else _text(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def _text(value):
    if value is dataclasses.MISSING:
        return "<missing>"
    if isinstance(value, vx.ReadOptions) and value == vx.ReadOptions():
        return "ReadOptions()"  # It may gain fields, and those that it had are checked by themselves.
    text = repr(value)
    return f"<{type(value).__name__}>" if " at 0x" in text else text


def _of_class(name, cls):
    found = {name: {"bases": [base.__name__ for base in cls.__mro__[1:] if base.__module__ == "builtins"]}}
    if issubclass(cls, enum.Enum):
        return found | {f"{name}.{member.name}": {"value": member.value} for member in cls}
    if not cls.__module__.startswith("vaxjax") or issubclass(cls, BaseException):
        return found
    if cls.__name__ not in NEVER_BUILT_BY_USERS:
        found[name]["arguments"] = _arguments(cls.__init__)
    ours = [base for base in reversed(cls.__mro__) if base.__module__.startswith("vaxjax")]
    for base in ours:
        for member, value in (dict.fromkeys(inspect.get_annotations(base)) | dict(vars(base))).items():
            public = not member.startswith("_") or member in (
                "__call__",
                "__getitem__",
                "__len__",
                "__iter__",
            )
            if public and not (cls is vx.Solution and member in SOLVER_STATE):
                if not isinstance(value, property | functools.cached_property | staticmethod | classmethod):
                    value = getattr(value, "method", value)
                found[f"{name}.{member}"] = _of_value(value)
    return found


def _of_model(cls):
    name = f"model {cls.model_id}"
    fields = {field.name: field for field in dataclasses.fields(cls)}
    model = cls(region="example") if "region" in fields else cls()
    found = {name: {"arguments": _arguments(cls.__init__), "compartments": list(model.at(0.0).initial())}}
    for field in fields.values():
        choices = [choice for spec in field.metadata.values() for choice in getattr(spec, "choices", ())]
        if choices:
            found[f"{name}.{field.name}"] = {"choices": choices}
    own = [member for member in dir(cls) if member not in fields and not member.startswith("_")]
    return found | {f"{name}.{member}": {} for member in own if not hasattr(vx.AbstractModel, member)}


def _of_command(name, command):
    positional = [p for p in command.params if p.param_type_name == "argument"]
    found = {name: {"needs": [p.name for p in command.params if p.required], "takes": len(positional)}}
    for option in command.params:
        if option.param_type_name == "option":
            facts = {"flag": option.is_flag, "repeats": option.multiple}
            found |= {f"{name} {flag}": facts for flag in (*option.opts, *option.secondary_opts)}
    return found


if __name__ == "__main__":
    lines = [f"{json.dumps(name)}: {json.dumps(facts)}" for name, facts in sorted(describe().items())]
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(lines) + "\n}\n")
