"""Li, Gozzi and Perra (2025): the ODE at each of their 1000 posterior draws, with the doses of their program.

Lists of four are for British Columbia, Lombardy, London and Sao Paulo. Shares are in per cent, as in the
paper.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

import vaxjax as vx
from vaxjax.models import TwoStrain

from ._rows import Row, claim, close, unreproduced
from ._study import Study

REGIONS = ["british_columbia", "lombardy", "london", "sao_paulo"]
# The number in the name of each behaviour's file of draws.
BEHAVIOURS = {
    "none": 6,
    "constant_all": 7,
    "dynamic_all": 8,
    "constant_vaccinated": 9,
    "dynamic_vaccinated": 10,
}
SKIPPED_WEEKS = dict(zip(REGIONS, [6, 0, 1, 2], strict=True))
EPIDEMIC = [
    "r0",
    "initial_infected",
    "initial_immune",
    "death_delay_days",
    "start_shift_days",
    "variant_shift_days",
    "variant_advantage",
]


class Runs(NamedTuple):
    """By draw. `weekly` starts nine weeks before day 0, and `relaxed` is the daily median share."""

    deaths: np.ndarray
    infections: np.ndarray
    weekly: np.ndarray
    relaxed: np.ndarray


def _draws(study: Study, region: str, behaviour: str) -> pd.DataFrame:
    name = f"{region.replace('_', ' ').title()}*_{BEHAVIOURS[behaviour]:02}_bas_*.csv"
    saved = pd.read_csv(study.path(f"data/Jadecoool/*/code/posteriors/{name}"))
    columns = {
        "R0": ("r0", np.positive),
        "i0_q": ("initial_infected", np.positive),
        "r0_q": ("initial_immune", np.positive),
        "Delta": ("death_delay_days", np.positive),
        "start_week_delta": ("start_shift_days", lambda weeks: 56 - 7 * weeks),
        "t_alpha_delta": ("variant_shift_days", lambda days: 42 - days),
        "Alpha_increase": ("variant_advantage", np.positive),
        "alpha": ("relax_rate", np.exp),
        "gamma": ("return_rate", np.exp),
        "r": ("noncompliant_risk", np.positive),
    }
    return pd.DataFrame(
        {name: convert(saved[key]) for key, (name, convert) in columns.items() if key in saved}, dtype=float
    )


@functools.cache
def _runs(study: Study, region: str, behaviour: str, without: str) -> Runs:
    model, draws = TwoStrain(region=region, dose_schedule="published"), _draws(study, region, behaviour)
    relaxes = behaviour != "none" and without != "relaxation"
    if relaxes:
        model = model.replace(behaviour=behaviour)
    else:
        draws = draws[[name for name in EPIDEMIC if name in draws]]
    if without in ("vaccines", "npis"):
        model = model.counterfactuals()[f"no_{without}"]
    kept = ["deaths", *["Snc", "SVnc"] * relaxes]
    found = vx.sweep(
        model, outcomes=["deaths", "infections"], points=draws, trajectories=kept, tolerance=1e-3
    )
    relaxed = sum(found[f"{name}_by_day"] for name in kept[1:]).median("point") if relaxes else np.zeros(1)
    weekly = np.diff(found["deaths_by_day"][:, ::7])
    return Runs(
        found["deaths"].to_numpy(),
        found["infections"].to_numpy(),
        weekly,
        np.asarray(relaxed) / np.sum(model.region.population),
    )


def _averted(study: Study, figure: str, total: str, without: str, behaviour: str = "none") -> list[float]:
    shares = [
        100
        * (
            1
            - getattr(_runs(study, region, behaviour, ""), total)
            / getattr(_runs(study, region, behaviour, without), total)
        )
        for region in REGIONS
    ]
    title = f"{total.capitalize()} averted by {without}"
    with study.figure(figure, [title], "", "%") as axes:
        axes[title].boxplot(shares, tick_labels=REGIONS, whis=(5, 95), showfliers=False)
    return [np.median(share) for share in shares]


def _median_curve(study: Study, region: str, behaviour: str = "none", without: str = "") -> np.ndarray:
    return np.median(_runs(study, region, behaviour, without).weekly[:, 9:], axis=0)


def _scores(study: Study, behaviour: str) -> list[float]:
    scores = []
    with study.figure(f"fig3_{behaviour}", REGIONS, "Week", "Deaths", 2) as axes:
        for region, skip in SKIPPED_WEEKS.items():
            observed, curve = vx.load_region(region).deaths.count, _median_curve(study, region, behaviour)
            band = np.quantile(_runs(study, region, behaviour, "").weekly[:, 9:], [0.05, 0.95], axis=0)
            axes[region].fill_between(range(len(curve)), *band, alpha=0.25)
            axes[region].plot(curve, label="median, with 90% band")
            axes[region].plot(observed, "k.", label="observed")
            scores.append(np.abs(observed - curve)[skip:].sum() / observed[skip:].sum())
    return scores


def by_vaccines(study: Study) -> Iterator[Row]:
    yield close(
        "Deaths averted by vaccines",
        [10.33, 15.90, 1.20, 50.69],
        _averted(study, "fig2a", "deaths", "vaccines"),
        [2.5, 2.5, 0.3, 2.5],
    )


def by_restrictions(study: Study) -> Iterator[Row]:
    yield close(
        "Deaths averted by restrictions",
        [87.50, 66.72, 70.29, 35.07],
        _averted(study, "fig2b", "deaths", "npis"),
        1.5,
    )


def infections(study: Study) -> Iterator[Row]:
    yield close(
        "Infections averted by vaccines",
        [48.96, 27.50, 0.24, 8.59],
        _averted(study, "fig11a", "infections", "vaccines"),
        2,
    )
    yield close(
        "By restrictions", [80.46, 57.34, 50.85, 0.63], _averted(study, "fig11b", "infections", "npis"), 2
    )


def counts(study: Study) -> Iterator[Row]:
    def averted(without: str) -> list[float]:
        return [
            np.median(_runs(study, region, "none", without).deaths - _runs(study, region, "none", "").deaths)
            for region in REGIONS
        ]

    published = np.array([144, 2988, 114, 74376])
    yield close("People saved by vaccines", published, averted("vaccines"), np.maximum(0.05 * published, 50))
    yield close("By restrictions", [9266, 31337, 22256, 39448], averted("npis"), 0.04, relative=True)


def peak_ratio(study: Study) -> Iterator[Row]:
    ratios = [
        np.divide(*(_runs(study, region, "none", without).weekly.max(axis=1) for without in ("npis", "")))
        for region in REGIONS
    ]
    with study.figure("fig10", ["Peak without restrictions, over the peak with"], "", "") as axes:
        next(iter(axes.values())).boxplot(ratios, tick_labels=REGIONS, whis=(5, 95), showfliers=False)
    yield close(
        "Peak without restrictions over peak with",
        [5.3, 8.8, 6.7, 4.7],
        np.median(ratios, axis=1),
        0.1,
        relative=True,
    )


def baseline_fit(study: Study) -> Iterator[Row]:
    yield close("wMAPE of the median curve", [0.3751, 0.2742, 0.1508, 0.3056], _scores(study, "none"), 0.02)


def by_relaxation(study: Study) -> Iterator[Row]:
    ours = {
        name: _averted(study, f"fig4_{name}", "deaths", "relaxation", name) for name in list(BEHAVIOURS)[1:]
    }
    yield close("Deaths averted by relaxation, model 1", [-0.48, -4.34, -1.91], ours["constant_all"][:3], 0.6)
    yield unreproduced(
        "Model 1, Sao Paulo",
        -30.35,
        ours["constant_all"][3],
        "the authors' program gives the non-compliant almost no doses",
    )
    yield close("Model 2", [-0.12, -0.58, -0.21, -5.18], ours["dynamic_all"], 1)
    yield close("Model 3", [0.27, -0.33, -0.01, -1.01], ours["constant_vaccinated"], 0.5)
    yield close("Model 4", [0.10, -0.14, 0.00, -0.45], ours["dynamic_vaccinated"], 0.5)


def _published(study: Study, column: str) -> pd.DataFrame:
    return study.saved("posterior_scores").pivot(index="region", columns="behaviour", values=column)


def behavioural_fits(study: Study) -> Iterator[Row]:
    published = _published(study, "published_wmape_scored")
    for number, behaviour in enumerate(list(BEHAVIOURS)[1:], 1):
        theirs, ours = list(published[behaviour]), _scores(study, behaviour)
        odd = (theirs.pop(), ours.pop()) if number == 1 else None
        yield close(f"wMAPE, model {number}", theirs, ours, 0.02)
        if odd:
            yield unreproduced("Model 1, Sao Paulo", *odd, "the same split of doses")


def information_criteria(study: Study) -> Iterator[Row]:
    curves = study.saved("posterior_weekly_deaths")
    curves = curves[curves["week"] >= curves["region"].map(SKIPPED_WEEKS)]
    squares = ((curves["observed"] - curves["published_q50"]) ** 2).groupby(
        [curves["region"], curves["behaviour"]]
    )
    weeks, misfit = squares.size().unstack(), np.log(squares.mean().unstack())
    free = pd.DataFrame(
        {name: [_draws(study, region, name).shape[1] for region in REGIONS] for name in BEHAVIOURS}, REGIONS
    )
    for name, price, published in (
        ("AIC", 2, [0.95, 0.09, 0.84, 0.64]),
        ("BIC", np.log(weeks), [0.99, 0.54, 0.98, 0.95]),
    ):
        weight = np.exp(-(weeks * misfit + price * free) / 2)
        yield close(
            f"Baseline's {name} weight, from the published curves",
            published,
            weight["none"] / weight.sum(axis=1),
            0.005,
        )


def earlier_peak(study: Study) -> Iterator[Row]:
    curves = {
        region: [_median_curve(study, region, "none", without) for without in ("", "npis")]
        for region in REGIONS
    }
    with study.figure("fig9", REGIONS, "Week", "Deaths", 2) as axes:
        for region, pair in curves.items():
            axes[region].plot(np.transpose(pair), label=["with restrictions", "without"])
    ours = [curves[region][0].argmax() - curves[region][1].argmax() for region in REGIONS[1:]]
    yield close("Weeks earlier without restrictions: Lombardy, London, Sao Paulo", [3, 3, 5], ours, 0)


def first_effect(study: Study) -> Iterator[Row]:
    waits = []
    with study.figure("fig8", REGIONS, "Weeks from the first dose", "Weekly deaths averted (%)", 2) as axes:
        for region in REGIONS:
            first = 9 + int(vx.load_region(region).first_dose_day) // 7
            actual, otherwise = (
                _runs(study, region, "none", without).weekly[:, first:] for without in ("", "vaccines")
            )
            share = 100 * np.median((otherwise - actual) / np.maximum(otherwise, 1e-9), axis=0)
            axes[region].plot(share)
            waits.append(np.argmax(share > 1))
    yield close("Weeks until 1% is averted: Lombardy, London, Sao Paulo", [6, 8, 8], waits[1:], 1)
    yield unreproduced(
        "British Columbia", 18, waits[0], "its small whole counts probably cannot show a gap of 1%"
    )


def non_compliance(study: Study) -> Iterator[Row]:
    relaxed = {
        name: [_runs(study, region, name, "").relaxed for region in REGIONS] for name in list(BEHAVIOURS)[1:]
    }
    with study.figure("fig14", REGIONS, "Day", "Median share relaxed", 2) as axes:
        for name, curves in relaxed.items():
            for region, curve in zip(REGIONS, curves, strict=True):
                axes[region].plot(curve[63:], label=name)
    peaks = pd.DataFrame({name: map(np.max, curves) for name, curves in relaxed.items()}, REGIONS)
    yield close(
        "Peak share relaxed", _published(study, "published_peak_noncompliant")[peaks.columns], peaks, 0.01
    )


def inputs(study: Study) -> Iterator[Row]:
    regions = {name: vx.load_region(name) for name in REGIONS}
    with study.figure("fig1_inputs", REGIONS, "Day", "", 2) as axes:
        for name, region in regions.items():
            days = np.arange(float(region.days))
            axes[name].plot(region.radius.on(days) / region.baseline_radius, label="contacts kept")
            for schedule, table in region.doses.items():
                axes[name].plot(
                    table.on(days).sum(axis=1).cumsum() / region.population.sum(),
                    label=f"{schedule} doses per person",
                )
    yield close(
        "Spectral radius before the pandemic",
        [15.2, 17.0, 11.7, 19.5],
        [region.baseline_radius for region in regions.values()],
        0.05,
    )


def posteriors(study: Study) -> Iterator[Row]:
    draws = {region: _draws(study, region, "none") for region in REGIONS}
    with study.figure("fig15_posteriors", EPIDEMIC, "", "Draws", 4) as axes:
        for region, table in draws.items():
            for name, values in table.items():
                axes[name].hist(values, histtype="step", label=region)
    defaults = [TwoStrain(region=region).values()["r0"] for region in REGIONS]
    near = np.abs(np.subtract(defaults, [table["r0"].median() for table in draws.values()])) <= 0.005
    yield claim("Default `r0`", "the posterior medians", defaults, near)
    yield unreproduced(
        "The intervals",
        "ABC samples",
        "used as published",
        "a likelihood gives a narrower posterior, which may lie elsewhere",
    )


ITEMS = {
    "1. Fig. 2A": by_vaccines,
    "2. Fig. 2B": by_restrictions,
    "3. Fig. 11": infections,
    "4. Tables 6, 7": counts,
    "5. Fig. 10": peak_ratio,
    "6. Fig. 3, Table 1": baseline_fit,
    "7. Fig. 4, Table 3": by_relaxation,
    "8. Table 1": behavioural_fits,
    "9. Tables 2, 9": information_criteria,
    "10. Fig. 9": earlier_peak,
    "11. Fig. 8": first_effect,
    "12. Fig. 14": non_compliance,
    "13. Inputs": inputs,
    "14. Figs. 15-18": posteriors,
}
