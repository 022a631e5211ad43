import html.parser
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import vaxjax as vx
from vaxjax._results.kinds.run import run_scenario
from vaxjax._results.summary import make_record
from vaxjax.report._page import SYNTHETIC, page
from vaxjax.report._result import save_with_report

SIR = Path(__file__).parents[1] / "scenario" / "sir.py"
MARKUP = '<script>alert("$x^$")</script>'


class Page(html.parser.HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def result():
    return run_scenario(vx.load_scenario(f"{SIR}:SIR", {"days": 160, "title": MARKUP}), lambda *_: None)


@pytest.fixture(scope="module")
def saved(result, tmp_path_factory):
    return save_with_report(result, tmp_path_factory.mktemp("saved") / "out")


@pytest.fixture
def folder(saved, tmp_path):
    return shutil.copytree(saved, tmp_path / "moved")


def test_a_result_comes_back_as_it_was_saved(result, folder):
    loaded = vx.load_result(folder)
    assert loaded.summary == result.summary
    assert loaded.inputs == result.inputs
    pd.testing.assert_frame_equal(loaded.tables["trajectory"], result.tables["trajectory"], check_exact=True)
    xr.testing.assert_identical(loaded.data, result.data)
    assert {path.name for path in folder.iterdir()} == {
        *("summary.json", "scenario.toml", "inputs", "trajectory.csv", "result.nc", "report.html")
    }


def test_a_changed_model_file_is_noticed_and_never_run(folder):
    (folder / "inputs" / "sir.py").write_text("raise RuntimeError")
    with pytest.warns(vx.VaxjaxWarning, match="inputs/sir.py has changed"):
        loaded = vx.load_result(folder)
    assert len(loaded.plot().axes) >= 3
    assert "sir.py has changed" in loaded._repr_html_()


def test_a_later_format_is_refused(folder):
    summary = json.loads((folder / "summary.json").read_text())
    (folder / "summary.json").write_text(json.dumps(summary | {"format": 2}))
    with pytest.raises(vx.InputError, match="has format 2"):
        vx.load_result(folder)


def test_a_damaged_file_is_named(folder):
    (folder / "result.nc").write_bytes((folder / "result.nc").read_bytes()[:500])
    with pytest.raises(vx.InputError, match=r"result\.nc is missing or damaged"):
        vx.load_result(folder)


def test_the_page_is_offline_and_keeps_users_text_as_text(folder):
    shown = Page((folder / "report.html").read_text("utf-8"))
    assert "script" not in shown.tags
    assert MARKUP in shown.text
    assert len(shown.links) >= 4
    assert all(link.startswith("data:") for link in shown.links)


def test_results_share_a_page(result):
    shown = Page(page([result, result], "Both", ["A line."]))
    assert (shown.tags.count("article"), shown.tags.count("h1")) == (2, 1)


def test_ages_keep_their_order_and_a_synthetic_region_is_labelled(tmp_path):
    scenario = vx.load_scenario("two_strain", {"region": "example"})
    ages = list(scenario.model.ages)
    data = xr.Dataset({"deaths": ("age", np.arange(16.0), {"units": "days"})}, {"age": ages}, {"flag": True})
    save_with_report(make_record(scenario, "run", kind="failure", data={"by/age": data}), tmp_path)
    loaded = vx.load_result(tmp_path).data["by/age"]
    assert loaded["age"].values.tolist() == ages != sorted(ages)
    assert loaded["deaths"].values.tolist() == list(range(16))
    assert SYNTHETIC in (tmp_path / "report.html").read_text("utf-8")


def test_a_run_made_in_python_is_replayed_from_its_folder(tmp_path):
    run = vx.simulate(vx.load_scenario(f"{SIR}:SIR").model.replace(r0=1.7), days=160)
    vx.save_result(run, tmp_path)
    scenario = vx.load_scenario(tmp_path)
    assert vx.simulate(scenario.model, scenario.days).outcomes == run.outcomes


def test_a_result_that_no_scenario_can_give_says_so(tmp_path):
    model = vx.load_scenario(f"{SIR}:SIR").model
    with pytest.warns(vx.VaxjaxWarning, match="cannot be replayed.*own start"):
        vx.save_result(vx.simulate(model, days=160, initial={"S": 0.5, "I": 0.5}), tmp_path)
    assert "cannot be replayed" in (tmp_path / "report.html").read_text("utf-8")
