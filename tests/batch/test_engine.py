import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import vaxjax as vx
from tests.sweep.models import Decay, Formulas
from vaxjax._batch.batch import Batch
from vaxjax._batch.execute import execute, map_rows
from vaxjax._batch.threads import on_all_cores
from vaxjax._compiler import lanes
from vaxjax._compiler.short_scan import short_scan
from vaxjax._sweep.design import design_of


def test_other_values_reuse_the_program():
    vx.sweep(Decay(), {"rate": np.linspace(0, 0.3, 70)})
    compiled = lanes._programs.cache_info().misses
    vx.sweep(Decay(start=0.3), {"rate": np.linspace(0, 0.1, 500)})
    assert lanes._programs.cache_info().misses == compiled


@dataclasses.dataclass(frozen=True)
class Noise:
    float32 = False

    def steps(self, model):
        return 1

    def at(self, model, point, key):
        matrix = jnp.eye(2) * (2 + point["a"] ** 2)
        return {"noise": jax.random.normal(key), "solved": jnp.linalg.solve(matrix, jnp.ones(2))[0]}


def test_a_kernel_gets_a_key_by_seed_and_position_and_lapack_is_not_batched():
    design = design_of(Formulas(), {"a": np.linspace(0, 1, 40)})

    def run(seed, size):
        return execute(design.groups, lambda batch: batch.run(Noise()), seed, chunk_size=size).results

    found = run(1, 3)
    assert found["noise"][17] == pytest.approx(jax.random.normal(jax.random.fold_in(jax.random.key(1), 17)))
    np.testing.assert_array_equal(found["noise"], run(1, 40)["noise"])
    assert not np.isin(found["noise"], run(2, 40)["noise"]).any()
    np.testing.assert_allclose(found["solved"], 1 / (2 + np.linspace(0, 1, 40) ** 2))
    program = Batch(Formulas(), {"a": np.zeros(40)}, np.arange(40)).program(
        (Noise.at, Noise()), lanes.Layout(64, False)
    )
    calls = [line for line in program.text().splitlines() if "@lapack" in line]
    assert calls and all("(tensor<2x2xf64>" in line for line in calls)


@pytest.mark.parametrize("count", [1, 2, 16, 37])
def test_any_pytree_of_rows_is_mapped_in_order(count):
    def function(power, scale, row):
        return {"a": scale * row[0] ** power}, row[1].sum() > 5

    rows, seen = (np.arange(count), np.arange(2 * count).reshape(-1, 2)), []
    found = map_rows(function, (2,), (0.5,), rows, 16, "Stage", lambda *news: seen.append(news))
    np.testing.assert_array_equal(found[0]["a"], 0.5 * rows[0] ** 2)
    np.testing.assert_array_equal(found[1], rows[1].sum(axis=1) > 5)
    assert (seen[0], seen[-1]) == (("Stage", 0, count), ("Stage", count, count))


def test_an_interruption_leaves_the_rest_undone():
    def progress(stage, done, total):
        if done:
            raise KeyboardInterrupt

    begun = []
    with pytest.raises(KeyboardInterrupt):
        on_all_cores(begun.append, range(10_000), progress=progress)
    assert 0 < len(begun) < 1000
    assert on_all_cores(abs, range(0, -50, -1)) == list(range(50))


@pytest.mark.parametrize("scan", [jax.lax.scan, lambda *given: short_scan(*given, lambda _, at: at < 3)])
@pytest.mark.parametrize("read", [0, 3, 20])
def test_histories_are_counted_if_they_are_read(read, scan):
    def solve(x):
        last, kept = scan(lambda y, _: (y / 2, [y * n for n in range(2, 22)]), x, jnp.arange(5))
        return last + sum(history.sum() for history in kept[:read])

    checked = jax.make_jaxpr(lambda xs: jax.lax.map(solve, xs))(jnp.ones(2))
    assert lanes._histories(checked.jaxpr) == read
