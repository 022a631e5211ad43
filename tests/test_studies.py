"""The studies take too long to run here, so this checks that they can be found and would start."""

import ast
import importlib
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks._runner import studies

ROOT = Path(__file__).parents[1]
FOLDERS = ("benchmarks", "inference")


def python(*words):
    return subprocess.run([sys.executable, "-m", *words], cwd=ROOT, capture_output=True, text=True)


@pytest.mark.parametrize("folder", FOLDERS)
def test_every_study_is_listed_and_imports(folder):
    found = studies(ROOT / folder)
    lines = python(folder).stdout.splitlines()[2:]
    assert [line.split()[0] for line in lines] == list(found) and len(found) >= 8
    assert all(line.endswith((".", "?")) for line in lines)
    for path in found.values():
        assert callable(importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts)).main)


def test_imports_of_vaxjax_inside_functions_and_helpers_work_too():
    for path in (path for folder in FOLDERS for path in (ROOT / folder).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and not node.level and node.module.startswith("vaxjax"):
                exec(compile(ast.Module([node], []), str(path), "exec"), {})


def test_a_study_gets_its_arguments_and_gives_its_exit_status():
    done = python("benchmarks", "papers", "no_such_model")
    assert done.returncode == 2 and "unknown model no_such_model" in done.stderr


def test_help_runs_nothing_and_an_unknown_name_gets_the_list():
    assert "python -m benchmarks stochastic.growth" in python("benchmarks", "stochastic.growth", "-h").stdout
    done = python("inference", "fit")
    assert done.returncode == 2 and "fit_two_strain" in done.stderr
