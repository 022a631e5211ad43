import pytest

from vaxjax._uncertainty.priors import parse_prior, prior_text


@pytest.mark.parametrize(
    "text",
    [
        "uniform(1.0, 3.0)",
        "loguniform(1e-05, 0.02)",
        "lognormal(-0.3, 0.3)",
        "beta(2.0, 5.0)",
        "gamma(2.0, 0.5)",
    ],
)
def test_priors_go_to_text_and_back(text):
    assert prior_text(parse_prior(text)) == text
