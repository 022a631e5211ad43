"""The devices that make programs quicker must never change a number."""

import json
import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import vaxjax as vx
from vaxjax._compiler import cache_folder, program_cache
from vaxjax._compiler.repeats import without_repeats
from vaxjax._compiler.shared_values import sharing
from vaxjax._compiler.short_scan import short_scan


def mixed(x):
    shared = ((x * 2 + 1) * x - 3) * x + x * x
    return {"a": shared * x, "b": shared + 1, "c": shared - x, "count": jnp.sum(shared > 0)}


def test_sharing_keeps_values_and_both_kinds_of_derivative():
    x = jnp.array([-1.5, 0.0, 2.0])
    assert "stored" in str(jax.make_jaxpr(sharing(mixed))(x))
    jax.tree.map(np.testing.assert_array_equal, jax.jit(sharing(mixed))(x), mixed(x))
    for differentiate in (jax.jacfwd, jax.jacrev):
        found = differentiate(lambda x: sharing(mixed)(x)["a"])(x)
        np.testing.assert_allclose(found, np.diag(8 * x**3 + 6 * x**2 - 6 * x))


def test_sharing_keeps_roots_and_products_of_numbers():
    def scaled(x, a, b):
        return b * (x / jnp.sqrt(x**2 + 1) * a) * 2 - a * x

    given = jnp.array([-1.5, 0.0, 2.0]), 0.3, 7.0
    for change in (
        jax.jit,
        jax.jacrev,
        lambda it: jax.jacfwd(it, 1),
        lambda it: jax.vmap(it, (0, None, None)),
    ):
        np.testing.assert_allclose(change(sharing(scaled))(*given), change(scaled)(*given), rtol=1e-14)


@pytest.mark.parametrize("block", [1, 4])
def test_a_short_scan_is_the_scan_of_its_busy_turns(block):
    def short(rate, turns):
        def step(y, index):
            return jnp.where(index < turns, y * rate + 1, y), (y, (index < turns) * rate * y)

        last, kept = short_scan(step, 2.0, inputs, lambda _, index: index < 7, lambda y: (y, None), block)
        return jnp.concatenate([last[None], *kept])

    def plain(rate, turns):
        path = [2.0]
        for index in range(12):
            path.append(path[-1] * rate + 1 if index < turns else path[-1])
        return jnp.array([path[-1], *path[:-1], *((at < turns) * rate * y for at, y in enumerate(path[:-1]))])

    inputs = jnp.arange(12)
    for change in (lambda it: it, jax.jacfwd, jax.jacrev):
        found = jax.jit(jax.vmap(change(short), (None, 0)))(0.9, jnp.array([0, 3, 7]))
        np.testing.assert_allclose(found, [change(plain)(0.9, turns) for turns in (0, 3, 7)], rtol=1e-13)


@pytest.fixture
def traces(tmp_path, monkeypatch):
    """A kept function, called as if from a new process each time, and a list that counts its traces."""
    monkeypatch.setattr(program_cache, "programs_folder", lambda: tmp_path)
    seen = []

    @program_cache.kept
    def scaled(model, power):
        seen.append(power)
        return {"value": model.values()["r0"] ** power}

    def call(model, power):
        program_cache._program.cache_clear()
        with program_cache.keeping_programs():
            return float(scaled(model, power)["value"])

    return call, seen


def test_a_kept_program_serves_other_numbers_but_not_other_choices(traces):
    call, seen = traces
    model = vx.models.VaccinePass(r0=3.0)
    assert [call(model, 2), call(model.replace(r0=4.0), 2), len(seen)] == [9, 16, 1]
    assert call(model, 3) == 27
    assert [call(vx.models.VaccinePass(variant=name), 1) for name in ("alpha", "delta")] == [4, 6]


def test_a_damaged_program_or_changed_code_is_traced_again(traces, tmp_path, monkeypatch):
    call, seen = traces
    model = vx.models.VaccinePass(r0=3.0)
    call(model, 2)
    (file,) = tmp_path.iterdir()
    file.write_bytes(file.read_bytes()[:-9])
    assert [call(model, 2), len(seen)] == [9, 2]
    monkeypatch.setattr(program_cache, "_code", lambda: "another release")
    assert [call(model, 2), len(seen)] == [9, 3]


MODEL = """
import numpy as np, vaxjax as vx
RATE = {rate}
class Leak(vx.AbstractModel):
    def initial(self):
        return dict(A=1.0, B=0.0)
    def flows(self, t, y):
        return [vx.Flow("A", "B", RATE)]
    @vx.outcome()
    def left(self, run):
        return run.final("A") * np.loadtxt("{scale}")
"""


def test_a_users_kept_program_follows_edits_to_its_code_and_to_a_file_that_only_an_outcome_reads(tmp_path):
    def left(rate, scale):
        (tmp_path / "scale.txt").write_text(str(scale))
        (tmp_path / "leak.py").write_text(MODEL.format(rate=rate, scale=(tmp_path / "scale.txt").as_posix()))
        command = ["from vaxjax.cli import main; main()", "run", "leak.py:Leak", "--days", "10", "--json"]
        environment = {key: value for key, value in os.environ.items() if not key.startswith(("JAX", "VAX"))}
        environment |= {"VAXJAX_CACHE": str(tmp_path / "cache"), "PYTHONPATH": os.pathsep.join(sys.path)}
        printed = subprocess.check_output([sys.executable, "-c", *command], cwd=tmp_path, env=environment)
        return json.loads(printed)["outcomes"]["left"], len(list(tmp_path.glob("cache/programs/traced-*")))

    first, kept = left(0.1, 1)
    assert first == pytest.approx(np.exp(-1), rel=1e-4) and kept
    assert left(0.1, 2)[0] == pytest.approx(2 * np.exp(-1), rel=1e-4)
    assert left(0.2, 2)[0] == pytest.approx(2 * np.exp(-2), rel=1e-4)


def test_a_model_that_draws_random_numbers_is_never_kept(traces, tmp_path):
    generator = np.random.default_rng(0)

    class Shaken(vx.models.VaccinePass):
        def pace(self, t):
            return generator.uniform()

    assert traces[0](Shaken(r0=3.0), 2) == 9
    assert not list(tmp_path.iterdir())


def test_the_programs_longest_unused_make_room(tmp_path, monkeypatch):
    monkeypatch.setenv("VAXJAX_CACHE_MB", "0.0035")
    for age, name in enumerate(["a-cache", "traced-b", "c-cache", "traced-d", "notes.txt"]):
        (tmp_path / name).write_bytes(bytes(1000))
        os.utime(tmp_path / name, (1e9 - age, 1e9 - age))
    cache_folder.note_use(tmp_path / "traced-d")
    cache_folder.note_write(tmp_path / "a-cache")
    assert {path.name for path in tmp_path.iterdir()} == {"a-cache", "traced-b", "traced-d", "notes.txt"}


def test_a_repeat_is_worked_out_once_but_a_near_repeat_is_not():
    def twice(x):
        return jnp.sin(x * np.array([1.0, 2.0])) + jnp.sin(x * np.array([1.0, 2.0])), jnp.sin(x * np.ones(2))

    assert str(jax.make_jaxpr(without_repeats(twice))(1.0)).count("sin") == 2
    np.testing.assert_array_equal(without_repeats(twice)(0.5), twice(0.5))
