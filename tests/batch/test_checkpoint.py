import subprocess
import sys

import numpy as np
import pytest

import vaxjax as vx
from tests.sweep.models import Formulas

GRID = {"a": np.linspace(0, 1, 40)}


def resumed(folder, model=None, vary=GRID, stop_at=None, **options):
    """The sweep, and how many points came from saved chunks."""
    stages = {}

    def progress(stage, done, total):
        stages[stage] = done
        if stop_at and done >= stop_at:
            raise KeyboardInterrupt

    options = {"outcomes": ["product"], "chunk_size": 10, **options}
    found = vx.sweep(model or Formulas(), vary, checkpoint=folder, progress=progress, **options)
    return found, stages.get("Resumed from saved chunks", 0)


def test_an_interrupted_sweep_resumes_and_redoes_a_damaged_chunk(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        resumed(tmp_path, stop_at=30)
    chunk = min(tmp_path.glob("*/*.npz"))
    chunk.write_bytes(chunk.read_bytes()[:200])
    found, reused = resumed(tmp_path)
    assert reused == 20
    assert found.identical(vx.sweep(Formulas(), GRID, ["product"]))


def test_changed_settings_or_code_never_reuse_chunks(tmp_path):
    def with_constant(constant):
        class Scaled(Formulas):
            @vx.outcome
            def product(self):
                return constant * self.a

        return Scaled()

    resumed(tmp_path)
    assert resumed(tmp_path)[1] == 40
    assert resumed(tmp_path, with_constant(1))[1] == 0
    assert resumed(tmp_path, with_constant(1))[1] == 40
    changes = [
        {"model": with_constant(2)},
        {"model": Formulas(b=2.5)},
        {"model": Formulas(doubled=True)},
        {"vary": {"a": GRID["a"][::-1]}},
        {"vary": {"b": GRID["a"]}},
        {"outcomes": ["square"]},
        {"tolerance": 1e-5},
        {"days": 7},
    ]
    assert [resumed(tmp_path, **change)[1] for change in changes] == [0] * len(changes)


def test_a_checkpoint_that_cannot_be_made_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(vx.InputError, match="Cannot keep finished chunks"):
        resumed(tmp_path / "file")


def test_a_new_process_starts_afresh_only_if_a_large_constant_has_changed(tmp_path):
    script = """
import sys, jax.numpy as jnp, numpy as np, vaxjax as vx
from tests.sweep.models import Formulas
MATRIX = np.arange(256.0).reshape(16, 16) * float(sys.argv[1])
class Scaled(Formulas):
    @vx.outcome
    def product(self):
        return jnp.dot(MATRIX, jnp.full(16, self.a)).sum()
stages = set()
where = {"checkpoint": sys.argv[2], "progress": lambda stage, *_: stages.add(stage)}
found = vx.sweep(Scaled(), {"a": [1]}, ["product"], **where)
print(found["product"].item(), "Resumed from saved chunks" in stages)
"""
    found = [subprocess.check_output([sys.executable, "-c", script, by, tmp_path], text=True) for by in "121"]
    assert found == ["32640.0 False\n", "65280.0 False\n", "32640.0 True\n"]
