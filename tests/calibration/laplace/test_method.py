import pytest

import vaxjax as vx
from tests.calibration import epidemics
from tests.calibration.epidemics import MODEL, PRIORS, counts
from tests.calibration.quadrature import check_by_quadrature
from vaxjax._calibration.laplace import method
from vaxjax._calibration.laplace.approximation import approximate
from vaxjax._calibration.problem.setup import set_up

# With its population held, it has the shape of the fits by label.
HELD = PRIORS | {"population": 1e5}
OPTIONS = epidemics.OPTIONS | {"priors": HELD}
DESCRIPTION = {name: value for name, value in OPTIONS.items() if name != "method"}


@pytest.fixture(scope="module")
def fitted():
    return vx.fit(MODEL, counts(), **OPTIONS)


def test_the_posterior_and_evidence_match_quadrature_of_the_numpyro_model(fitted):
    model = vx.numpyro_model(MODEL, counts(), **DESCRIPTION)
    evidence = check_by_quadrature(fitted, model, PRIORS)
    assert fitted.converged
    assert fitted.diagnostics["pareto_k"] < 0.5
    problem = set_up(MODEL, counts(), **DESCRIPTION).problem.finer(-1)
    assert approximate(problem, 0, draws=0).log_evidence == pytest.approx(evidence, abs=0.02)


def test_its_draws_serve_as_a_posterior_and_in_a_comparison(fitted):
    projection = vx.project(MODEL, fitted.posterior.thinned(20), days=84, outcomes=["peak"])
    peak = vx.simulate(MODEL.replace(r0=1.6), days=84, outcomes=[])["I"].max()
    assert projection.draws["peak"].mean() == pytest.approx(float(peak), rel=0.02)
    narrow = vx.fit(MODEL, counts(), **OPTIONS | {"priors": HELD | {"r0": "lognormal(0.6, 0.0001)"}})
    assert vx.compare({"narrow": narrow, "free": fitted})["fit"].tolist() == ["free", "narrow"]


def test_a_search_that_stops_short_is_not_trusted(monkeypatch):
    climb = method.climb
    monkeypatch.setattr(
        method, "climb", lambda *given: [it._replace(converged=False) for it in climb(*given)]
    )
    with pytest.warns(vx.VaxjaxWarning, match="stopped on a slope.*`nuts`"):
        assert not vx.fit(MODEL, counts(), **OPTIONS).converged


def test_it_refuses_the_settings_of_nuts():
    with pytest.raises(vx.InputError, match="`chains` is for the method `nuts`"):
        vx.fit(MODEL, counts(), **OPTIONS, chains=2)
