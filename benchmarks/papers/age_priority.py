"""Gozzi, Bajardi and Perra (2021). Their program steps by whole days, so tolerances are wide."""

import functools
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

import vaxjax as vx
from vaxjax.models import AgePriority

from ._rejection import FITTED, Accepted, rejection_abc
from ._rows import Row, claim, close, unreproduced
from ._study import Study, grid_of, heat_map

COUNTRIES = ["Italy", "Canada", "Serbia", "Ukraine", "Egypt", "Peru"]
STRATEGIES = ["oldest_first", "uniform", "young_adults_first"]
SPEEDS, RELAXATION = [0.001, 0.005, 0.01], [0, 0.1, 1, 10, 100]
# Every synthetic sweep sets all of these, so that they share compiled programs.
NUMBERS = [
    "rollout_speed",
    "relax_rate",
    "return_rate",
    "noncompliant_risk",
    "hesitancy",
    "ve_infection",
    "ve_symptoms",
]
DRAWS = 500


def _averted(table: pd.DataFrame, trajectories: Sequence[str] = ()) -> pd.DataFrame:
    """`table`, with each row's `rdd` and `rdi`, and the last value of any `trajectories`."""
    model = AgePriority()
    defaults = {name: float(model.values()[name]) for name in NUMBERS} | {
        "strategy": model.strategy,
        "behaviour": model.behaviour,
    }
    points = pd.DataFrame({name: table.get(name, value) for name, value in defaults.items()}, table.index)
    points = points.assign(
        region=table["country"].str.lower(),
        relax_rate_vaccinated=table.get("relax_rate_vaccinated", points["relax_rate"]),
    )
    found = vx.sweep(model, outcomes=["rdd", "rdi"], points=points, trajectories=trajectories, tolerance=1e-3)
    last = {name: found[f"{name}_by_day"].isel(day=-1).to_numpy() for name in trajectories}
    return table.assign(rdd=found["rdd"].to_numpy(), rdi=found["rdi"].to_numpy(), **last)


def _by_country(study: Study, name: str, found: pd.DataFrame, x: str, y: str, lines: list[str]) -> None:
    with study.figure(name, found["country"].unique(), x, y) as axes:
        for country, part in found.groupby("country"):
            for label, line in part.groupby(lines):
                axes[country].plot(
                    line[x],
                    line[y],
                    label=", ".join(f"{key} {value}" for key, value in zip(lines, label, strict=True)),
                )
            if x == "relax_rate":
                axes[country].set_xscale("symlog", linthresh=0.1)


def demography(study: Study) -> Iterator[Row]:
    rows = {}
    for country in COUNTRIES:
        region = vx.load_region(country)
        people, contacts = np.asarray(region.population), np.sum(region.contacts, axis=0)
        rows[country] = (
            people[13:].sum() / people.sum(),
            (people[:9] @ contacts[:9, 13:]).sum() / people[13:].sum(),
        )
    table = pd.DataFrame(rows, ["Share aged 65 and over", "Mixing index"]).T
    with study.figure("fig1a", table, "", "") as axes:
        for name, values in table.items():
            axes[name].bar(values.index, values)
    old, mixing = (values.sort_values() for _, values in table.items())
    yield claim(
        "Aged 65 and over: Egypt, Peru, Italy",
        "lowest, next, highest",
        old[["Egypt", "Peru", "Italy"]],
        old.index[[0, 1, -1]] == ["Egypt", "Peru", "Italy"],
    )
    yield claim(
        "Mixing index: Peru, Egypt", "the two highest", mixing[-2:], mixing.index[-2:] == ["Peru", "Egypt"]
    )


@functools.cache
def _figure_1b() -> pd.DataFrame:
    return _averted(
        grid_of(country=COUNTRIES, strategy=STRATEGIES, rollout_speed=SPEEDS, relax_rate=RELAXATION)
    )


def deaths_averted(study: Study) -> Iterator[Row]:
    found = _figure_1b()
    for speed, part in found.groupby("rollout_speed"):
        _by_country(study, f"fig1b_speed_{speed}", part, "relax_rate", "rdd", ["strategy"])
    rdd = found.pivot(index=["country", "strategy", "rollout_speed"], columns="relax_rate", values="rdd")
    for speed, printed in {
        0.01: [0.77, 0.72, 0.70],
        0.005: [0.67, 0.64, 0.62],
        0.001: [0.28, 0.35, 0.36],
    }.items():
        yield close(
            f"Canada by strategy, speed {speed}, no relaxation", printed, rdd[0].loc["Canada", :, speed], 0.01
        )
    serbia, young = rdd.loc["Serbia"], rdd.loc[:, "young_adults_first", 0.001]
    for rate, tolerance, printed in (
        (0, 0.01, [0.40, 0.75, 0.84, 0.76, 0.73, 0.24]),
        (10, 0.02, [-0.67, 0.44, 0.73, 0.59, 0.50, 0.87]),
    ):
        ours = [*serbia[rate]["oldest_first"], *(serbia[rate][name, 0.01] for name in STRATEGIES[1:])]
        yield close(f"Serbia, relax {rate}: strategy 1 by speed; 2 and 3, fast", printed[:5], ours, tolerance)
        yield close(
            f"Italy minus Egypt, strategy 3, slow, relax {rate}",
            printed[5],
            young[rate]["Italy"] - young[rate]["Egypt"],
            tolerance,
        )
    saved = study.saved("fig1b").merge(found)
    yield close("RDD", saved["rdd_authors"], saved["rdd"], 0.03)


def infections_averted(study: Study) -> Iterator[Row]:
    found = _figure_1b().query("rollout_speed == 0.005")
    _by_country(study, "suppl_infections", found, "relax_rate", "rdi", ["strategy"])
    canada = found.query("country == 'Canada' and relax_rate == 0")["rdi"]
    yield claim("Canada by strategy, speed 0.005", "the order is reversed", canada, np.diff(canada) > 0)
    saved = study.saved("fig1b").merge(_figure_1b())
    yield close("RDI", saved["rid_authors"], saved["rdi"], 0.035)


def efficacy_and_speed(study: Study) -> Iterator[Row]:
    points = grid_of(
        country=COUNTRIES,
        relax_rate=[0, 1],
        efficacy=np.arange(50, 91, 5) / 100,
        rollout_speed=np.arange(1, 11) / 1000,
    )
    leak = 1.2 - points["efficacy"]
    found = _averted(points.assign(ve_infection=(1 - leak).round(2), ve_symptoms=0.2 / leak))
    for rate, part in found.groupby("relax_rate"):
        with study.figure(f"fig2_relax_{rate}", COUNTRIES, "Rollout speed", "Overall efficacy") as axes:
            for country, each in part.groupby("country"):
                grid = each.pivot(index="efficacy", columns="rollout_speed", values="rdd")
                heat_map(axes[country], grid, "RDD", cmap="RdBu", vmin=-1, vmax=1)
                axes[country].contour(grid.columns, grid.index, grid, [0.3], colors="black")
    italy = found.query("country == 'Italy' and relax_rate == 1").pivot(
        index="rollout_speed", columns="efficacy", values="rdd"
    )
    needed = [100 * np.interp(0.3, italy[efficacy], italy.index) for efficacy in (0.9, 0.6)]
    yield close("Italy's speed for RDD 0.3 at efficacy 0.9 and 0.6, in %", [0.4, 0.8], needed, 0.05)
    saved = study.saved("fig2").drop(columns="ve_symptoms").merge(found, how="left")
    yield close("RDD", saved["rdd_authors"], saved["rdd"], 0.02)


def contacts(study: Study) -> Iterator[Row]:
    regions = {country: vx.load_region(country) for country in COUNTRIES}
    kept = {
        name: region.radius.on(np.arange(202.0)) / region.baseline_radius for name, region in regions.items()
    }
    with study.figure(
        "fig3a_contacts", ["Contacts"], "Days from 2020-09-01", "Radius over its usual value"
    ) as axes:
        for country, values in kept.items():
            axes["Contacts"].plot(values, label=country)
    ours = [values[-1] for values in kept.values()]
    yield close(
        "Contacts kept on 2021-03-21, by country",
        [0.410, 0.469, 0.559, 0.644, 0.763, 0.468],
        ours,
        5e-4,
        independent=True,
    )


@functools.cache
def _posterior(country: str) -> Accepted:
    return rejection_abc(
        AgePriority(region=country, period="autumn_2020"), 0.4 if country == "Egypt" else 0.3, DRAWS
    )


def weekly_deaths(study: Study) -> Iterator[Row]:
    with study.figure("fig5", COUNTRIES, "Week of 2020", "Deaths") as axes:
        for country, panel in axes.items():
            weeks, accepted = np.arange(38, 54), _posterior(country)
            for level in (0.025, 0.25):
                panel.fill_between(
                    weeks,
                    *np.quantile(accepted.weekly[:, 2:], [level, 1 - level], axis=0),
                    alpha=0.2,
                    color="C0",
                )
            panel.plot(
                weeks,
                np.median(accepted.weekly[:, 2:], axis=0),
                color="C0",
                label="median, with 50% and 95% bands",
            )
            panel.plot(weeks, vx.load_region(country).deaths.count[2:], "k.", label="observed")
    scores = np.array([_posterior(country).median_score for country in COUNTRIES])
    yield claim(
        "wMAPE of the median curve, by country",
        "within 0.3, or 0.4 for Egypt",
        scores,
        scores < [0.3, 0.3, 0.3, 0.3, 0.4, 0.3],
    )


def posteriors(study: Study) -> Iterator[Row]:
    medians = pd.DataFrame({country: _posterior(country).draws.median() for country in COUNTRIES}).T
    with study.figure("fig3a_posteriors", medians, "", "") as axes:
        for name, panel in axes.items():
            panel.boxplot(
                [_posterior(country).draws[name] for country in COUNTRIES],
                tick_labels=COUNTRIES,
                showfliers=False,
            )
    beta = medians["r0"] / (
        2.93125 * np.array([vx.load_region(country).radius.on(0.0) for country in COUNTRIES])
    )
    yield close(
        "Median beta, by country", [0.0467, 0.0528, 0.0417, 0.0396, 0.0297, 0.0587], beta, 0.04, relative=True
    )
    yield close("Delay", [22, 21, 21, 21, 19, 19], medians["death_delay_days"], 1.5)
    yield close(
        "Share recovered", [0.259, 0.103, 0.096, 0.114, 0.057, 0.383], medians["recovered_fraction"], 0.01
    )
    first, last = 1e5 * medians["initial_infected"], medians["I_per_100k"]
    three = ["Serbia", "Ukraine", "Egypt"]
    yield close(
        "Infected per 100,000 at the start: Serbia, Ukraine, Egypt",
        [20.3, 263, 18.9],
        first[three],
        0.1,
        relative=True,
    )
    yield close(
        "At the end: those, and Italy", [130, 107, 220, 133], last[[*three, "Italy"]], 0.1, relative=True
    )
    yield unreproduced(
        "Canada: start, end",
        [75, 130],
        [first["Canada"], last["Canada"]],
        "its school index was revised after the fit",
    )
    yield unreproduced(
        "Peru: start, end. Italy: start",
        [1720, 214, 62],
        [first["Peru"], last["Peru"], first["Italy"]],
        "the cause is unknown",
    )


def _spring_rdd(model: AgePriority, country: str, settings: pd.DataFrame, days: int = 150) -> np.ndarray:
    """The posterior median of RDD in each setting. All settings of a draw share one baseline."""
    draws = _posterior(country).draws[FITTED]
    # With full hesitancy and no relaxation, a run is its own baseline.
    settings = pd.concat([settings[:1].assign(hesitancy=1.0, relax_rate=0.0), settings.assign(hesitancy=0.0)])
    found = vx.sweep(
        model.replace(region=country),
        outcomes=["deaths"],
        points=settings.merge(draws, how="cross"),
        days=days,
        tolerance=1e-3,
    )
    baseline, *deaths = found["deaths"].to_numpy().reshape(len(settings), len(draws))
    return np.median(1 - deaths / baseline, axis=1)


def spring(study: Study) -> Iterator[Row]:
    settings = grid_of(strategy=STRATEGIES, rollout_speed=[0.0025, 0.01], relax_rate=[0.0, 100.0])
    model = AgePriority(period="spring_2021")
    found = pd.concat(
        settings.assign(country=country, rdd=_spring_rdd(model, country, settings)) for country in COUNTRIES
    )
    rdd = found.pivot(index=["rollout_speed", "country", "strategy"], columns="relax_rate", values="rdd")
    loss = (rdd[100] - rdd[0]).rename("loss")
    with study.figure("fig3b", ["Speed 0.0025", "Speed 0.01"], "", "Change in RDD") as axes:
        for speed in (0.0025, 0.01):
            loss[speed].unstack().plot.bar(ax=axes[f"Speed {speed}"], legend=False, rot=0)
    slow = loss.loc[0.0025, :, "oldest_first"][COUNTRIES]
    yield claim(
        "Change in RDD, strategy 1, slow, by country",
        "strategy 1 loses least",
        slow,
        loss.unstack().idxmax(axis=1) == "oldest_first",
    )
    saved = study.saved("fig3b").merge(loss.reset_index())
    for is_wide, part in saved.groupby(saved["country"].isin(["Ukraine", "Peru"])):
        label = "Change in RDD, Ukraine and Peru" if is_wide else "Change in RDD, four countries"
        yield close(label, part["delta_rdd_authors"], part["loss"], 0.15 if is_wide else 0.05)


def sensitivity(study: Study) -> Iterator[Row]:
    for name, tolerance, lines in (
        ("efficacy", 0.03, ["ve_infection", "strategy"]),
        ("risk", 0.03, ["noncompliant_risk"]),
        ("return_rate", 0.055, ["return_rate"]),
        ("two_rates", 0.025, ["relax_rate_vaccinated"]),
    ):
        found = _averted(study.saved(f"supp_{name}"))
        _by_country(study, f"suppl_{name}", found, "relax_rate", "rdd", lines)
        yield close(f"RDD by {name.replace('_', ' ')}", found["rdd_authors"], found["rdd"], tolerance)
    found = _averted(study.saved("supp_phase"), ["D_obs", "deaths"])
    # These maps count only the deaths of unvaccinated people.
    found["rdd"] = 1 - (1 - found["rdd"]) * found["D_obs"] / found["deaths"]
    for behaviour, part in found.groupby("behaviour"):
        _by_country(study, f"suppl_phase_{behaviour}", part, "relax_rate", "rdd", ["return_rate"])
    yield close("RDD by relaxation and return", found["rdd_unvaccinated_authors"], found["rdd"], 0.025)


def hesitancy(study: Study) -> Iterator[Row]:
    found = _averted(study.saved("supp_hesitancy"))
    _by_country(study, "suppl_hesitancy", found, "hesitancy", "rdd", ["relax_rate"])
    careful = found.query("relax_rate == 0").pivot(index="hesitancy", columns="country")
    ours, theirs = (careful[name][COUNTRIES] for name in ("rdd", "rdd_authors"))
    yield claim(
        "RDD lost to full hesitancy, by country",
        "it falls, but for one step in Italy",
        ours.iloc[0] - ours.iloc[-1],
        np.sign(ours.diff()[1:]) == np.sign(theirs.diff()[1:]),
    )
    gap = f"largest gap {(found['rdd'] - found['rdd_authors']).abs().max():.2g}"
    yield unreproduced(
        "RDD by hesitancy",
        f"{len(found)} values",
        gap,
        "the authors' daily doses overshoot each group's ceiling",
    )


def real_rollout(study: Study) -> Iterator[Row]:
    model = AgePriority(period="spring_2021", doses=study.path("reference/age_priority/italy_doses.csv"))
    ours = _spring_rdd(model, "Italy", grid_of(relax_rate=map(float, RELAXATION)), days=133)
    published = [0.19, 0.18, 0.11, -0.17, -0.48]
    with study.figure("suppl_real_rollout", ["Italy"], "Relaxation rate", "RDD") as axes:
        axes["Italy"].plot(
            list(map(str, RELAXATION)), np.transpose([published, ours]), "o-", label=["published", "ours"]
        )
    yield close("Italy's RDD by relaxation rate", published, ours, 0.05)


def later_contacts(study: Study) -> Iterator[Row]:
    reason = "only Egypt matches, and the authors' script for it is not published"
    yield unreproduced(
        "Fig. 3B with contacts after 2021-03-21", "a figure", "`freeze_contacts = false`", reason
    )


ITEMS = {
    "1. Fig. 1A": demography,
    "2. Fig. 1B": deaths_averted,
    "3. Infections": infections_averted,
    "4. Fig. 2": efficacy_and_speed,
    "5. Fig. 3A, contacts": contacts,
    "6. Fig. 5": weekly_deaths,
    "7. Fig. 3A, posteriors": posteriors,
    "8. Fig. 3B": spring,
    "9. Supplement, sensitivity": sensitivity,
    "9. Supplement, hesitancy": hesitancy,
    "10. Supplement, real doses": real_rollout,
    "11. Supplement, later contacts": later_contacts,
}
