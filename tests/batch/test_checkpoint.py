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
