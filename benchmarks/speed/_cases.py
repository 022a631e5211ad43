"""The small and the large problem, as plain numbers that every contender can read."""

from types import SimpleNamespace as Case

import numpy as np

import vaxjax as vx

from .contenders.with_scipy import solved

SMALL_ORDER = ("S_D", "S_N", "S_1", "S_2", "V", "I_D", "I_N", "I_1", "I_2", "R_D", "R_N", "R_V")
LARGE_ORDER = ("S", "SV", "L1", "I1", "LV1", "IV1", "L2", "I2", "LV2", "IV2", "R", "D")


def model_of(size: str) -> vx.AbstractModel:
    return vx.models.VaccinePass() if size == "small" else vx.models.TwoStrain(region="lombardy")


def case_of(size: str) -> Case:
    model = model_of(size)
    values = {name: float(value) for name, value in model.values().items() if isinstance(value, np.ndarray)}
    run = vx.simulate(model, outcomes=[])
    case = Case(**values, size=size, start=int(run.days[0]), end=int(run.days[-1]), step=run.step)
    empty, full = (model.replace(initial_infected=seed).at(0).initial() for seed in (0, 1))
    order, counter = (SMALL_ORDER, [0.0]) if size == "small" else (LARGE_ORDER, [])
    case.state, whole = (np.hstack([*(state[name] for name in order), *counter]) for state in (empty, full))
    case.state_per_seed, case.theta = whole - case.state, np.array([case.r0, case.initial_infected])
    case.groups, case.output_times = 1, np.array([float(case.end)])
    if size == "large":
        region = model.region
        case.groups, case.ifr = len(region.ages), np.asarray(region.ifr)
        case.output_times = np.arange(0.0, case.end + 1, 7) - case.death_delay_days
        case.contacts_per_person = (region.contacts / region.population).reshape(4, -1)
        case.daily_inputs = np.hstack([region.weights.values, region.doses["calendar"].values])
        case.beta_per_r0 = float(model.at(0).beta()) / case.r0
        case.variant_time = case.variant_day - case.variant_shift_days
    case.reference = solved(case, case.theta, rtol=1e-10, max_step=0.5)
    return case
