import numpy as np
import pandas as pd
import pytest

import vaxjax as vx
from tests.calibration.epidemics import MODEL, OPTIONS, PRIORS, counts
from tests.toys import SIR
from vaxjax._calibration.laplace.method import Laplace
from vaxjax._compiler import lanes

PLACES = {"north": (1.6, 1e5, 12), "NA": (2.0, 3e4, 7), "a/b": (1.4, 2e6, 10)}


def table(places=PLACES):
    parts = [counts(*it).assign(location=label, population=it[1]) for label, it in places.items()]
    return pd.concat(parts, ignore_index=True)


def fit(data, **options):
    return vx.fit(SIR(), data, **OPTIONS | {"by": "location"} | options)


@pytest.fixture(scope="module")
def fits():
    return fit(table())


def test_each_series_recovers_its_own_truth_at_its_own_size_and_length(fits):
    assert fits.converged
    for label, (r0, population, weeks) in PLACES.items():
        own = fits[label]
        assert abs(own["r0"].mean() - r0) < 3.5 * own["r0"].std() < 0.1
        assert len(own.fitted) == own.data["log_likelihood"].sizes["observation"] == weeks
        assert own.outcomes["infections"] == pytest.approx(own.fitted["observed"].sum(), rel=0.01)
        assert own.data["rt"]["rt_day"].max() <= own.posterior.last_day == 7 * weeks
        assert (own.posterior.draws["population"] == population).all()


def test_other_series_change_nothing_and_compile_nothing(fits):
    before = lanes._programs.cache_info().misses
    more = fit(table({"west": (1.8, 5e4, 9)} | PLACES))
    assert lanes._programs.cache_info().misses == before
    np.testing.assert_array_equal(more["NA"]["r0"], fits["NA"]["r0"])


def test_bad_series_are_flagged_and_the_rest_go_on(fits):
    wordy = counts().astype(object).assign(location="wordy", population=1e5)
    wordy.loc[2, "infections"] = "many"
    unsized = counts().assign(location="unsized", population=-1)
    undated = counts().astype(object).assign(location="undated", population=1e5)
    undated.loc[4, "day"] = "soon"
    with pytest.warns(vx.VaxjaxWarning, match="3 of 6 series could not be fitted"):
        found = fit(pd.concat([wordy, table(), unsized, undated], ignore_index=True))
    assert found.series["status"].tolist() == ["failed", "ok", "ok", "ok", "failed", "failed"]
    assert "wordy" not in found
    assert not found.converged
    with pytest.raises(vx.InputError, match="row 3, column `infections`: `many`"):
        found["wordy"]
    np.testing.assert_array_equal(found["north"]["r0"], fits["north"]["r0"])


def test_a_table_of_several_places_points_to_by():
    with pytest.raises(vx.InputError, match=r"several places.*`--by`"):
        fit(table(), by=None)


def test_a_bent_ridge_is_sent_to_nuts():
    # One large count ties the two parameters together along a curve.
    bent = counts(population=1e9).assign(location="bent", population=1e9)
    bent["infections"] = bent["infections"].where(bent["day"] == 21)
    # Rounding decides whether the starts meet on the ridge, or stop apart and look like modes.
    verdict = "1 of 4 series did not converge.*(far from normal|other modes).*Use the method `nuts`"
    with pytest.warns(vx.VaxjaxWarning, match=verdict):
        found = fit(pd.concat([table(), bent]))
    assert found.series["status"].tolist() == ["ok", "ok", "ok", "untrusted"]
    assert not found["bent"].posterior.converged


def test_an_interrupted_run_resumes(fits, tmp_path, monkeypatch):
    def stop(stage, done, total):
        if stage == "Fitting" and done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fit(table(), checkpoint=tmp_path, progress=stop)
    runs, run = [], Laplace.run
    monkeypatch.setattr(Laplace, "run", lambda *given: runs.append(1) or run(*given))
    pd.testing.assert_frame_equal(fit(table(), checkpoint=tmp_path).estimates, fits.estimates)
    assert len(runs) == 1


def test_the_folder_holds_each_posterior_and_a_report(fits, tmp_path):
    with pytest.warns(vx.VaxjaxWarning, match="cannot be replayed"):
        vx.save_result(fits, tmp_path / "out")
    result = vx.load_result(tmp_path / "out")
    assert result.tables["series"]["location"].tolist() == list(PLACES)
    np.testing.assert_array_equal(result.posteriors["a/b"].draws["r0"], fits["a/b"]["r0"][0])
    assert "Of 3 series by <code>location</code>, all converged" in (tmp_path / "out/report.html").read_text()
    for whole in (fits, result):
        with pytest.raises(vx.InputError, match="Each series has its own posterior"):
            vx.project(MODEL, whole)


def test_pooling_recovers_the_shared_truth_and_brings_small_places_nearer_to_theirs():
    truths = 1.6 * np.exp(0.05 * np.random.default_rng(1).normal(size=16))
    sizes = [1e5, 1e3] * 8
    data = pd.concat(
        counts(r0, size, 12 if size > 1e3 else 4, seed).assign(location=seed, population=size)
        for seed, (r0, size) in enumerate(zip(truths, sizes, strict=True))
    )
    alone, together = (fit(data, method="laplace", draws=200, pool=pool) for pool in ((), ["r0", "seed"]))
    errors = [np.log([np.median(it[at]["r0"]) for at in range(16)] / truths) for it in (alone, together)]
    assert np.sqrt(np.mean(errors[1][1::2] ** 2)) < 0.6 * np.sqrt(np.mean(errors[0][1::2] ** 2))
    shared = together.pooled.set_index("parameter").loc["r0"]
    assert shared["q05"] < np.exp(np.log(truths).mean()) < shared["q95"]
    assert shared["spread_q05"] < np.log(truths).std() < shared["spread_q95"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "place"}, "has no column `place`"),
        ({"by": "day"}, "`day`"),
        ({"by": None, "pool": "r0"}, "`pool` is for fits to many series"),
        ({"pool": "r1"}, "`r1`"),
        ({"pool": "r0", "method": "prior"}, "needs a likelihood"),
        ({"priors": PRIORS | {"population": "uniform(1, 9)"}}, "both a prior and a column"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(vx.InputError, match=message):
        fit(table(), **options)
