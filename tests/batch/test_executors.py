"""Several devices, and a real Dask cluster on loopback."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import vaxjax as vx
from tests import model_folder
from tests.calibration.backtest.test_forecast import TAP, Tap, arrivals
from tests.sweep.models import Decay
from vaxjax.cli._main import app

distributed = pytest.importorskip("distributed")
MODELS = Path(__file__).parents[1] / "sweep" / "models.py"
GRID = {"rate": np.linspace(0, 0.3, 200)}


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    # Workers must set themselves up, whatever this process has put in the environment.
    bare = {"XLA_FLAGS": "", "JAX_ENABLE_X64": "0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, env=bare, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_virtual_devices_share_the_work_and_agree():
    script = f"""
import json, numpy as np, vaxjax as vx
from vaxjax._batch.batch import Batch
used, run = set(), Batch.run
Batch.run = lambda batch, kernel: used.add(batch.device.id) or run(batch, kernel)
model = vx.load_scenario({f"{MODELS}:Decay"!r}).model
found = vx.sweep(model, {{"rate": np.linspace(0, 0.3, 200)}})
print(json.dumps([found.attrs["devices"], sorted(used), found["ill"].values.tolist()]))
"""
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "3", "JAX_PLATFORMS": "cpu"}
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, check=True)
    count, used, values = json.loads(done.stdout)
    assert (count, used) == (3, [0, 1, 2])
    np.testing.assert_allclose(values, vx.sweep(Decay(), GRID)["ill"], rtol=1e-10)


def test_workers_need_no_copy_of_a_model(client, tmp_path, monkeypatch):
    expected = vx.sweep(Decay(), GRID)["ill"]
    (tmp_path / "only_here.py").write_bytes(MODELS.read_bytes())
    from_file = vx.load_scenario(f"{tmp_path}/only_here.py:Decay").model
    monkeypatch.syspath_prepend(tmp_path)
    imported = __import__("only_here").Decay
    (tmp_path / "only_here.py").unlink()

    class Local(imported):
        spare: vx.Scalar = vx.parameter(1.0)

        def initial(self):
            return {name: self.spare * value for name, value in super().initial().items()}

    for model, factor in ((from_file, 1), (imported(), 1), (Local(spare=2), 2)):
        found = vx.sweep(model, GRID, scheduler=client)
        assert (found.attrs["executor"], found.attrs["device"]) == ("dask", "cpu")
        np.testing.assert_allclose(found["ill"], factor * expected, rtol=1e-10)
    del sys.modules["only_here"]
    assert all(client.run(lambda: "vaxjax._batch.cluster" in sys.modules).values()), "a worker stood idle"


def test_forecasts_on_a_cluster_are_those_made_here(client):
    data = arrivals("town", {"small": 20, "large": 200})
    here, there = (
        vx.forecast(Tap(), data, by="town", origins="34:41", weeks=1, scheduler=scheduler, **TAP).forecasts
        for scheduler in (None, client)
    )
    assert len(here) == 2 * 2 * 23
    pd.testing.assert_frame_equal(there, here)


def test_killing_a_worker_loses_nothing(client):
    victims = [min(client.run(os.getpid).values())]

    def progress(stage, done, total):
        if done >= 20 and victims:
            os.kill(victims.pop(), signal.SIGKILL)

    found = vx.sweep(Decay(), GRID, scheduler=client.scheduler.address, chunk_size=2, progress=progress)
    assert not victims and (found["status"] == "ok").all()
    np.testing.assert_allclose(found["ill"], vx.sweep(Decay(), GRID)["ill"], rtol=1e-10)


def test_a_killed_command_resumes_to_the_same_file(client, tmp_path):
    arguments = ["sweep", f"{MODELS}:Decay", "--vary", "rate=0:0.3:60", "--chunk-size", "2"]
    arguments += ["--scheduler", client.scheduler.address, "--out"]
    command = [sys.executable, "-c", "from vaxjax.cli import main; main()", *arguments, "broken"]
    with subprocess.Popen(command, cwd=tmp_path) as process:
        while not list(tmp_path.glob(".broken.chunks/*/*.npz")):
            assert process.poll() is None
            time.sleep(0.05)
        process.kill()
    assert not (tmp_path / "broken").exists()
    again, whole = (CliRunner().invoke(app, [*arguments, str(tmp_path / out)]) for out in ("broken", "whole"))
    assert "Resumed from saved chunks" in again.stderr and "Resumed" not in whole.stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["broken", "whole"]
    for name in ("sweep.csv", "result.nc"):
        assert (tmp_path / "broken" / name).read_bytes() == (tmp_path / "whole" / name).read_bytes()


def test_an_unreachable_scheduler_is_named():
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{listener.getsockname()[1]}"
    with pytest.raises(vx.InputError, match=f"No Dask scheduler answers at {address}"):
        vx.sweep(Decay(), GRID, scheduler=address)


def test_workers_follow_each_edit_to_a_models_files(client, tmp_path, monkeypatch):
    monkeypatch.chdir(folder := model_folder.write(tmp_path / "model"))

    def swept(model):
        return model_folder.rates(vx.sweep(model, {"scale": [1, 3]}, ["rate"], scheduler=client))

    model = vx.load_scenario("model.py").model
    assert swept(model) == [1, 3]
    model_folder.double(folder, "tables/a.txt")
    assert swept(model) == [2, 6]
    sys.modules[type(model).__module__].BESIDE *= 2
    assert swept(model) == [4, 12]
    for name in model_folder.FACTORS:
        model_folder.double(folder, name)
    model = vx.load_scenario("model.py").model
    (folder / "beside.txt").unlink(), (folder / "helper.py").unlink(), (folder / "late.py").unlink()
    assert swept(model)[0] == 2 ** len(model_folder.FACTORS)


@pytest.mark.parametrize("error", [FileNotFoundError, TimeoutError, KeyError])
def test_an_error_in_a_task_is_reported_as_itself(client, error):
    here = os.getpid()

    class Fussy(Decay):
        def initial(self):
            if os.getpid() != here:
                raise error("only on a worker")
            return super().initial()

    with pytest.raises(error, match="only on a worker"):
        vx.sweep(Fussy(), GRID, scheduler=client)


def test_a_workers_own_table_counts_only_if_it_is_the_same(client, tmp_path):
    here = os.getpid()
    for name in ("client", "worker"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "rate.txt").write_text("0.5")
    parts = tmp_path.parts

    class Own(Decay):
        @vx.outcome
        def read(self):
            return np.loadtxt(Path(*parts, "client" if os.getpid() == here else "worker", "rate.txt"))

    assert vx.sweep(Own(), {"rate": [0.1]}, ["read"], scheduler=client)["read"] == 0.5
    (tmp_path / "client" / "rate.txt").write_text("0.7")
    with pytest.raises(vx.InputError, match=r"a worker's own .*rate\.txt, which differs"):
        vx.sweep(Own(), {"rate": [0.1]}, ["read"], scheduler=client)
