import pickle
import shutil

import pytest

import vaxjax as vx
from tests import model_folder
from tests.model_folder import FACTORS, double


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(model_folder.write(tmp_path / "project" / "model"))
    return tmp_path / "project" / "model"


def run_of(source):
    return vx.simulate(vx.load_scenario(source).model, 2)


def test_an_edit_to_any_sibling_or_table_is_seen_and_nothing_else_runs_the_file_again(folder):
    assert run_of("model.py").outcomes["rate"] == 1
    assert type(vx.load_scenario("model.py").model) is type(vx.load_scenario("model.py").model)
    for count, name in enumerate(FACTORS, 1):
        double(folder, name)
        assert vx.load_scenario("model.py").model.rate() == 2**count, name
    assert run_of("model.py").outcomes["rate"] == 2 ** len(FACTORS)


def test_two_folders_keep_their_own_siblings(folder):
    other = model_folder.write(folder.with_name("other"))
    double(other, "helper.py"), double(other, "late.py")
    models = [vx.load_scenario(place / "model.py").model for place in (folder, other)]
    assert [model.rate() for model in models] == [1, 4]
    assert pickle.loads(pickle.dumps(models[1])).rate() == 4


def test_a_result_replays_after_the_originals_have_gone(folder, tmp_path, monkeypatch):
    for name in FACTORS:
        double(folder, name)
    vx.save_result(run_of("model.py"), tmp_path / "first")
    assert (tmp_path / "first/inputs/model/model.py").read_bytes() == (folder / "model.py").read_bytes()
    assert not list((tmp_path / "first").rglob("unrelated.txt"))
    # Files of the same names in the working folder must not be taken for the model's.
    monkeypatch.chdir(model_folder.write(tmp_path / "elsewhere" / "here"))
    shutil.rmtree(tmp_path / "project")
    vx.save_result(run_of(tmp_path / "first"), tmp_path / "second")
    shutil.rmtree(tmp_path / "first")
    assert run_of(tmp_path / "second").outcomes["rate"] == 2 ** len(FACTORS)


@pytest.mark.parametrize(
    "reading",
    [
        "pd.read_parquet('{}/t.parquet').x[0]",
        "pd.read_csv(os.path.join('{}', 't.csv')).x[0]",
        "jnp.load('{}/t.npy')",
    ],
)
def test_a_table_named_in_full_is_copied(folder, tmp_path, reading):
    import numpy as np
    import pandas as pd

    pytest.importorskip("pyarrow")
    (data := tmp_path / "data").mkdir()
    pd.DataFrame({"x": [3.0]}).to_csv(data / "t.csv")
    pd.DataFrame({"x": [3.0]}).to_parquet(data / "t.parquet")
    np.save(data / "t.npy", 3.0)
    text = model_folder.FILES["model.py"].replace(
        'np.loadtxt("working.txt")', reading.format(data.as_posix())
    )
    (folder / "model.py").write_text("import os, pandas as pd, jax.numpy as jnp" + text)
    vx.save_result(run_of("model.py"), tmp_path / "out")
    shutil.rmtree(data)
    assert run_of(tmp_path / "out").outcomes["rate"] == 3


@pytest.mark.parametrize(("text", "error"), [("x = 1 / 0", "ZeroDivisionError"), ("x = (", "SyntaxError")])
def test_a_mistake_in_a_sibling_names_its_line(folder, text, error):
    (folder / "helper.py").write_text(f"\n{text}")
    with pytest.raises(vx.InputError, match=rf"helper\.py, line 2: {error}"):
        vx.load_scenario("model.py")
