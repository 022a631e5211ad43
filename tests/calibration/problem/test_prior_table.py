import os
import subprocess
import sys

import jax
import numpy as np

from vaxjax._calibration.problem.prior_table import PriorTable
from vaxjax._uncertainty.priors import parse_prior

TEXTS = ("uniform(1, 2)", "lognormal(3, 4)", "truncatednormal(6, 7, 5, 8)", "beta(9, 10)", "gamma(11, 12)")
SCRIPT = f"""
import jax
from vaxjax._calibration.problem.prior_table import PriorTable
from vaxjax._uncertainty.priors import parse_prior
priors = {{text: parse_prior(text) for text in {TEXTS}}}
print([jax.numpy.ravel(leaf).tolist() for leaf in jax.tree.leaves(PriorTable(priors))])
"""


def test_processes_agree_on_the_order_of_the_numbers():
    command = [sys.executable, "-c", SCRIPT]
    one, other = (
        subprocess.check_output(command, env=os.environ | {"PYTHONHASHSEED": seed}) for seed in "12"
    )
    assert one == other


def test_each_number_goes_back_to_its_own_field():
    table = PriorTable({text: parse_prior(text) for text in TEXTS})
    for text, prior in jax.tree.map(np.asarray, table).items():
        inside = table[text].sample(jax.random.key(0))
        np.testing.assert_allclose(prior.log_prob(inside), table[text].log_prob(inside))
