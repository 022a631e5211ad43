import ast
from pathlib import Path

import vaxjax

ROOT = Path(vaxjax.__file__).parent
TOOLS = ("_sweep", "_sensitivity", "_calibration", "_control", "_stochastic")
RANKS = {"plots": 0, "data": 2, "models": 3, **dict.fromkeys(TOOLS, 4), "scenario": 5, "report": 6, "cli": 7}
CORE = 1


def imported(path):
    """The first name under `vaxjax` of each import in a file."""
    package = ["vaxjax", *path.relative_to(ROOT).parts[:-1]]
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else []
            names = [
                [*base, *filter(None, (node.module or "").split(".")), alias.name] for alias in node.names
            ]
        else:
            names = [alias.name.split(".") for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (name[1] for name in names if name[0] == "vaxjax" and len(name) > 1)


def test_imports_point_down():
    edges = {(path, name) for path in ROOT.rglob("*.py") for name in imported(path)}
    assert (ROOT / "models" / "_places.py", "data") in edges
    upward = [
        f"{path.relative_to(ROOT)} imports {name}"
        for path, name in edges
        if RANKS.get(name, CORE) > RANKS.get(path.relative_to(ROOT).parts[0], CORE)
    ]
    assert upward == []


def test_every_package_has_a_layer():
    assert {path.parent.name for path in ROOT.glob("*/__init__.py")} <= set(RANKS)
