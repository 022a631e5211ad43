"""ABC-SMC to the threshold of Li and others (2025), in London.

python -m benchmarks stochastic.london
"""

import sys
import time

import vaxjax as vx

from ._shared import study_of


def main() -> int:
    study_of("two_strain")
    began = time.perf_counter()
    scenario = vx.load_scenario("paper_priors_two_strain", {"region": "london"})
    # London has one strain, so the variant's date does nothing.
    priors = {name: it for name, it in scenario.table("fit").priors.items() if name != "variant_shift_days"}
    fit = vx.fit(scenario.model, priors=priors, method="abc", particles=1000, threshold=0.28)
    seconds = time.perf_counter() - began
    print(fit, *fit.diagnostics["generations"], sep="\n")
    solves, cpu = fit.diagnostics["simulations"], time.process_time()
    print(f"{solves:,} solves in {seconds:.0f} s, with {cpu:.0f} s of CPU")
    return int(not fit.converged or seconds > 600)


if __name__ == "__main__":
    sys.exit(main())
