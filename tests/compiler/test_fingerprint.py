"""No cache may answer for a model that has since changed, and none is emptied for nothing."""

import os
import subprocess
import sys
import types
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import vaxjax as vx
from vaxjax._model.structure import structure

MODEL = """
import dataclasses, functools, os, types
import equinox as eqx, jax, jax.numpy as jnp, numpy as np, pandas as pd
import vaxjax as vx
{setup}

class Model(vx.AbstractModel):
    scale: vx.Scalar = vx.parameter(1.0)
    follower: vx.Scalar = vx.parameter(lambda model: {follower})
    table = np.array([0.1])

    def initial(self):
        return {{"A": 1.0, "B": 0.0}}

    def flows(self, t, y):
        return [vx.Flow("A", "B", self.scale * {rate}, count="moved")]
"""
ARRAY = "R = np.full(300, 0.1)\n"
# What comes before the model, its rate of 0.1, and an edit that doubles the rate.
EDITS = {
    "rebound array": (ARRAY, "R[0]", "R = 2 * R"),
    "array in place": (ARRAY, "jnp.dot(R, jnp.ones(300) + 0 * t) / 300", "R *= 2"),
    "array made a constant": (ARRAY, "jnp.asarray(R).mean()", "R *= 2"),
    "class array": ("", "self.table[0]", "Model.table[0] = 0.2"),
    "class attribute": ("", "self.table[0]", "Model.table = [0.2]"),
    "made name": ("R1 = 0.1", "globals()[f'R{1}']", "R1 = 0.2"),
    "nested": ("R = {'a': [0.1]}", "R['a'][0]", "R['a'][0] = 0.2"),
    "helper": ("def f(): return 0.1", "f()", "def f(): return 0.2"),
    "default": ("def f(x=0.1): return x", "f()", "f.__defaults__ = (0.2,)"),
    "closure": ("def g(x): return lambda: x\nf = g(0.1)", "f()", "f.__closure__[0].cell_contents = 0.2"),
    "helper class": ("class C:\n    x = 0.1\n    def f(self): return self.x", "C().f()", "C.x = 0.2"),
    "slots": ("@dataclasses.dataclass(slots=True)\nclass C: x: float\nc = C(0.1)", "c.x", "c.x = 0.2"),
    "namespace": ("c = types.SimpleNamespace(x=0.1)", "c.x", "c.x = 0.2"),
    "module": ("c = types.ModuleType('settings')\nc.x = 0.1", "c.x", "c.x = 0.2"),
    "data frame": ("D = pd.DataFrame({'x': [0.1]}, ['a'])", "D.loc['a', 'x']", "D['x'] = 0.2"),
    "jit": ("R = 0.1\n@jax.jit\ndef f(t): return R + 0 * t", "f(t)", "R = 0.2"),
    "filter_jit": ("R = 0.1\n@eqx.filter_jit\ndef f(t): return R + 0 * t", "f(t)", "R = 0.2"),
    "vmap": ("R = 0.1\nf = jax.vmap(lambda x: R * x)", "f(jnp.ones(1))[0]", "R = 0.2"),
    "cond": ("R = 0.1\ndef f(): return R", "jax.lax.cond(self.scale > 0, f, f)", "R = 0.2"),
    "cached": ("R = 0.1\n@functools.cache\ndef f(): return R", "f()", "R = 0.2"),
    "follower": ("R = 0.1", "self.follower", "R = 0.2"),
    "file": ("np.savetxt('r.txt', [0.1])", "np.loadtxt('r.txt')", "np.savetxt('r.txt', [0.2])"),
    "cached file": (
        "np.save('r', 0.1)\n@functools.cache\ndef f(): return np.load('r.npy')",
        "f()",
        "np.save('r', 0.2)",
    ),
    "variable": ("", "float(os.environ['RATE'])", "os.environ['RATE'] = '0.2'"),
}


@pytest.fixture
def notebook(tmp_path, monkeypatch):
    """Runs cells in a module of their own, which it returns."""
    module = types.ModuleType("notebook")
    monkeypatch.setitem(sys.modules, "notebook", module)
    monkeypatch.setenv("RATE", "0.1")
    monkeypatch.chdir(tmp_path)

    def run(cell):
        exec(compile(cell, str(tmp_path / "cell"), "exec"), vars(module))
        return module

    return run


def source(setup, rate):
    return MODEL.format(setup=setup, rate=rate, follower="R" if "follower" in rate else "1.0")


@jax.jit
def rate_of(model):
    return model.at(0.0).flows(jax.numpy.zeros(()), {})[0].rate


@pytest.mark.parametrize(("setup", "rate", "edit"), EDITS.values(), ids=EDITS)
def test_a_users_own_jit_sees_each_kind_of_edit(notebook, setup, rate, edit):
    model = notebook(source(setup, rate)).Model()
    parts = structure(model)
    assert rate_of(model) == pytest.approx(0.1)
    assert structure(model) is parts
    notebook(edit)
    assert rate_of(model) == pytest.approx(0.2)
    assert structure(model) is not parts


def test_a_new_class_does_not_use_an_old_trace_of_its_helper(notebook):
    setup, rate, edit = EDITS["jit"]
    assert rate_of(notebook(source(setup, rate)).Model()) == pytest.approx(0.1)
    assert rate_of(notebook(source(edit, rate)).Model()) == pytest.approx(0.2)


def test_a_function_in_a_field_is_watched(notebook):
    cell = "R = 0.1\nclass Own(Model):\n    f: object = eqx.field(static=True, default=None)"
    notebook(source("", "self.f()"))
    model = notebook(cell + "\nm = Own(f=lambda: R)").m
    assert rate_of(model) == pytest.approx(0.1)
    notebook("R = 0.2")
    assert rate_of(model) == pytest.approx(0.2)


@pytest.mark.parametrize("write", ["N['n'] += 1", "global M; M += 1", "L.append(t)", "N.setdefault('x', 1)"])
def test_what_a_model_writes_or_never_reads_is_no_edit(notebook, write):
    setup = f"{ARRAY}N, M, L, T = {{'n': 0, 'by': 1}}, 0, [], []\ndef f(t):\n    {write}\n    T.append(1)\n"
    module = notebook(source(setup + "    return R[0] * N['by']", "f(t)"))
    structure(module.Model())
    rate_of(module.Model())
    traces = len(module.T)
    notebook("unrelated = 1\nR = R.copy()")
    assert rate_of(module.Model(scale=2)) == pytest.approx(0.2)
    assert len(module.T) == traces
    notebook("N['by'] = 3")
    assert rate_of(module.Model()) == pytest.approx(0.3)


def test_the_fingerprint_is_the_same_in_another_process(tmp_path):
    setup = (
        "S = {'a', 'b', 'c'}\nD = pd.DataFrame({'x': [0.1]}, ['a'])\n@jax.jit\ndef f(t): return len(S) * t"
    )
    script = source(setup, "f(t) * D.x['a'] * jax.nn.relu(t)") + "print(Model()._code.fingerprint().digest)"
    digests = {
        subprocess.check_output([sys.executable, "-c", script], env=os.environ | {"PYTHONHASHSEED": seed})
        for seed in "12"
    }
    assert len(digests) == 1


def test_every_tool_sees_an_edit_and_an_earlier_run_keeps_its_own_rt(notebook):
    page = (Path(__file__).parents[2] / "docs/guides/own-model.md").read_text()
    module = notebook(page.split('```python title="seir.py"')[1].split("```")[0])
    model = module.SEIR(risk=0.04)

    def deaths():
        options = {"days": 180, "outcomes": ["deaths"]}
        return [
            float(vx.simulate(model, 180).outcomes["deaths"]),
            vx.sweep(model, {"risk": [0.04]}, **options)["deaths"].item(),
            vx.project(model, {"seed": [1e-4, 1e-4]}, **options).outcomes["deaths"],
        ]

    before, r0 = vx.simulate(model, 180), float(vx.reproduction_number(model))
    assert deaths() == pytest.approx([2118] * 3, abs=1)
    notebook("CONTACTS *= 0.5")
    assert deaths() == pytest.approx([6] * 3, abs=1)
    assert vx.reproduction_number(model) == pytest.approx(r0 / 2)
    assert vx.simulate(model, 180)["rt"][0] == pytest.approx(r0 / 2, rel=1e-3)
    assert before["rt"][0] == pytest.approx(r0, rel=1e-3)


def test_fits_policies_and_stochastic_runs_see_an_edit(notebook):
    text = source("R = np.array([0.1])", "R[0]").replace('"A": 1.0', '"A": 1e6')
    model = notebook(text.replace("vx.parameter(1.0)", "vx.parameter(1.0, low=0, high=2)")).Model()
    moved = np.round(-1e6 * np.diff(np.exp(-0.1 * np.arange(6))))
    data = pd.DataFrame({"day": range(5), "new_moved": moved})

    def answers():
        options = {"observe": "moved", "method": "map", "likelihood": "poisson", "starts": 1}
        fit = vx.fit(model, data, priors={"scale": "uniform(0, 2)"}, **options)
        controls = {"scale": {"every_days": 5, "bounds": [0.5, 1]}}
        policy = vx.optimise(model, controls, minimise="moved", days=5, starts=1)
        runs = vx.simulate_stochastic(model, 4, 5)
        return fit.posterior.draws["scale"][0], policy.outcomes["moved"], runs.outcomes["moved"]

    for rate in (0.1, 0.2):
        notebook(f"R[0] = {rate}")
        expected = 0.1 / rate, -1e6 * np.expm1(-2.5 * rate), -1e6 * np.expm1(-5 * rate)
        assert answers() == pytest.approx(expected, rel=5e-3)
