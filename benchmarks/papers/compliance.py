"""Teslya et al. (2022). Figure numbers are the preprint's, and shares are in per cent, as there."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.colors import CenteredNorm

import vaxjax as vx
from vaxjax.models import Compliance

from ._rows import Row, claim, close, unreproduced
from ._study import Study, grid_of, heat_map

VARIANTS, INTERVENTIONS = ["original", "alpha", "delta"], ["none", "unvaccinated", "vaccinated", "both"]
SLOW, FAST, MONTHS, PEOPLE = 5.9e-4, 0.0053, [90, 180], 1.7e7
RATES, EFFICACIES = np.linspace(5e-4, 6e-3, 25), np.linspace(0.55, 0.95, 25)
DEFAULTS = Compliance().values()
SERIES = ["infections", "infections_vaccinated", "hospitalisations", "prevalence", "compliant_share"]
ROLLOUTS = grid_of(variant=VARIANTS, ve_infection=[0.6, 0.91], vaccination_rate=[SLOW, FAST])


def _numbers(table: pd.DataFrame) -> pd.DataFrame:
    """Every number of each row's model, so that all presets share one compiled program."""
    rows = table[[name for name in table if name in DEFAULTS]].to_dict("records")
    models = [Compliance(**{name: value for name, value in row.items() if pd.notna(value)}) for row in rows]
    names = [name for name, value in DEFAULTS.items() if not isinstance(value, str)]
    return pd.DataFrame(
        [[float(values[name]) for name in names] for values in map(Compliance.values, models)], columns=names
    )


def _daily(table: pd.DataFrame, days: int = 200, lockdown: str = "off") -> xr.Dataset:
    # The large tables are the maps, which are drawn and compared far more coarsely.
    is_fine = lockdown == "off" and len(table) < 1000
    kept, tolerance = (SERIES, 1e-7) if is_fine else (["infections"], 1e-3)
    options = {"trajectories": kept, "days": days, "tolerance": tolerance}
    # A short sweep would compile a narrower program of its own, which takes longer than spare runs.
    points = _numbers(table).iloc[np.resize(np.arange(len(table)), max(len(table), 32))]
    with warnings.catch_warnings():
        # A chattering switch may miss even this tolerance. One that is useless is NaN, and so differs.
        warnings.simplefilter("default" if lockdown == "off" else "ignore", vx.VaxjaxWarning)
        found = vx.sweep(Compliance(lockdown=lockdown), outcomes=[], points=points, **options).isel(
            point=slice(len(table))
        )
    return found.rename({f"{name}_by_day": name for name in kept})[kept]


def _excess(table: pd.DataFrame, total: str = "infections", lockdown: str = "off") -> pd.DataFrame:
    """`table`, with the excess on days 90 and 180 as further columns."""
    run = _daily(table, lockdown=lockdown)[total].sel(day=MONTHS).to_numpy()
    idle = [name for name in ("ve_infection", "intervention", "lockdown_threshold") if name in table]
    unvaccinated = table.drop(columns=idle).assign(vaccination_rate=0.0)
    which = unvaccinated.groupby(list(unvaccinated), sort=False, dropna=False).ngroup().to_numpy()
    baseline = _daily(unvaccinated.drop_duplicates())[total].sel(day=MONTHS).to_numpy()[which]
    return table.join(pd.DataFrame(100 * (run / baseline - 1), table.index, MONTHS))


def _maps(study: Study, name: str, found: pd.DataFrame, by: str) -> None:
    panels = {
        f"{by} {level}, day {day}": (part, day)
        for day in MONTHS
        for level, part in found.groupby(by, sort=False)
    }
    with study.figure(name, panels, "Vaccination rate", "Efficacy", len(panels) // 2) as axes:
        for title, (part, day) in panels.items():
            grid = part.pivot(index="ve_infection", columns="vaccination_rate", values=day)
            heat_map(axes[title], grid, "Excess infections (%)", cmap="RdBu_r", norm=CenteredNorm())
            axes[title].contour(grid.columns, grid.index, grid, [0], colors="black")


def start(study: Study) -> Iterator[Row]:
    printed = [5_412_160, 22_487, 39_352, 476_000, 10_051_156, 41_762, 73_082, 884_000]
    yield close("Initial state, in people", printed, list(Compliance().at(0.0).initial().values())[:8], 1)
    ours = [Compliance(variant=variant).at(0.0).initial_rt() for variant in VARIANTS]
    yield close("Re by variant", [1.1, 1.65, 2.2], ours, 0.05)


class FixedIncidence(vx.AbstractModel):
    """Compliance alone, with cases held at their first level, as in Fig. 2b."""

    vaccination_rate: vx.Scalar = vx.parameter(FAST, low=0)

    def initial(self) -> dict[str, float]:
        return {"lax": 0.35, "compliant": 0.65, "vaccinated": 0.0}

    def flows(self, t: Any, y: Any) -> list[vx.Flow]:
        return [
            vx.Flow("lax", "compliant", 4e-5 * 112435 / 7),
            vx.Flow("compliant", "lax", 1 / 30 + 0.15 * y["vaccinated"]),
            *(vx.Flow(name, "vaccinated", self.vaccination_rate) for name in ("lax", "compliant")),
        ]


def fixed_incidence(study: Study) -> Iterator[Row]:
    runs = {rate: vx.simulate(FixedIncidence(rate), 200, tolerance=1e-8) for rate in (SLOW, FAST, 0.0)}
    with study.figure("fig2", ["vaccinated", "compliant"], "Day", "%") as axes:
        for name, panel in axes.items():
            for rate, run in runs.items():
                panel.plot(100 * run[name], label=f"rate {rate:g}")
    yield close(
        "Coverage on day 180, slow and fast",
        [10, 60],
        [100 * runs[rate]["vaccinated"][180] for rate in (SLOW, FAST)],
        2,
    )
    ours = [100 * runs[rate]["compliant"][day] for rate in (SLOW, FAST) for day in MONTHS]
    yield close(
        "Compliant on days 90 and 180: slow, fast; then no vaccine",
        [89, 84, 54, 32, 95],
        [*ours, 100 * runs[0.0]["compliant"][200]],
        0.5,
    )
    saved = study.saved("fixed_incidence_authors")
    ours = [runs[row.vaccination_rate]["compliant"][row.day] for row in saved.itertuples()]
    yield close("Compliant share", saved["compliant_share"], ours, 1e-6, relative=True)


def prevalence(study: Study) -> Iterator[Row]:
    settings = pd.concat(
        [grid_of(variant=VARIANTS, ve_infection=[0.6], vaccination_rate=[0.0]), ROLLOUTS], ignore_index=True
    )
    curves = _daily(settings)["prevalence"].to_numpy()
    with study.figure("fig3_prevalence", VARIANTS, "Day", "Prevalence per 100,000") as axes:
        for row, curve in zip(settings.itertuples(), curves, strict=True):
            label = f"rate {row.vaccination_rate:g}, efficacy {row.ve_infection:g}"
            axes[row.variant].plot(curve, label=label if row.vaccination_rate else "no vaccine")
    later = curves[
        settings.query("variant != 'original' and vaccination_rate == @FAST and ve_infection == 0.6").index
    ]
    yield close(
        "Later peak at fast rollout and efficacy 0.6: Alpha, Delta", [781, 2311], later[:, 50:].max(axis=1), 1
    )
    saved = study.saved("prevalence_authors").merge(settings.reset_index(), how="left")
    yield close(
        "Prevalence, 15 curves",
        saved["prevalence"],
        curves[saved["index"], saved["day"]],
        1e-6,
        relative=True,
    )


def excess(study: Study) -> Iterator[Row]:
    found = _excess(ROLLOUTS)
    with study.figure("fig3_excess", VARIANTS, "Efficacy, rate", "Excess infections (%)") as axes:
        for variant, part in found.set_index(["ve_infection", "vaccination_rate"]).groupby("variant"):
            part[MONTHS].add_prefix("day ").plot.bar(ax=axes[variant], legend=False, rot=15)
    holds = found[MONTHS].gt(0).eq(found["ve_infection"] == 0.6, axis=0)
    yield claim(
        "Original variant, day 180: efficacy 0.6 slow, fast; 0.91 slow, fast",
        "excess only at 0.6",
        found[180][:4],
        holds,
    )
    saved = study.saved("excess").pivot(index=list(ROLLOUTS), columns="day", values="excess_infections")
    yield close(
        "Excess infections",
        saved.loc[pd.MultiIndex.from_frame(ROLLOUTS)],
        found[MONTHS],
        0.01,
        independent=True,
    )


def return_below_baseline(study: Study) -> Iterator[Row]:
    baseline, *curves = _daily(pd.DataFrame({"vaccination_rate": [0, FAST, 5e-4, SLOW]}), 700)[
        "prevalence"
    ].to_numpy()
    days = []
    for gap in curves - baseline:
        last = np.flatnonzero(gap > 0)[-1]
        days.append(last + gap[last] / (gap[last] - gap[last + 1]))
    yield close(
        "Day of return at rates 0.0053, 5e-4 and 5.9e-4", [196.5, 657.5, 594], days, 1, independent=True
    )
    yield claim(
        "Fast, and slow at 5e-4", "six months; over 600 days", days[:2], [180 < days[0] < 210, days[1] > 600]
    )


def breakthrough(study: Study) -> Iterator[Row]:
    settings = ROLLOUTS.query("ve_infection == 0.6")
    found = _daily(settings).sel(day=180)
    everyone, vaccinated = (100 / PEOPLE * found[name].to_numpy() for name in SERIES[:2])
    with study.figure("fig4", ["Attack rate by day 180"], "Variant and rollout", "%") as axes:
        labels = [f"{variant}\n{speed}" for variant in VARIANTS for speed in ("slow", "fast")]
        axes["Attack rate by day 180"].bar(labels, everyone, label="all")
        axes["Attack rate by day 180"].bar(labels, vaccinated, label="after a dose")
    share = 100 * vaccinated / everyone
    yield claim("Vaccinated share of infections, Delta, fast", "over a third", share[-1], share[-1] > 100 / 3)
    saved = settings.merge(study.saved("excess").query("day == 180"))
    yield close(
        "Attack rate: slow, fast by variant",
        saved["attack_rate"],
        everyone,
        1e-6,
        relative=True,
        independent=True,
    )
    expected = 100 * saved["cum_infections_vaccinated"] / saved["cum_infections"]
    yield close("Vaccinated share of it", expected, share, 1e-6, relative=True, independent=True)


def maps(study: Study) -> Iterator[Row]:
    found = _excess(
        grid_of(variant=VARIANTS, intervention=INTERVENTIONS, vaccination_rate=RATES, ve_infection=EFFICACIES)
    )
    for variant, part in found.groupby("variant"):
        _maps(study, f"fig5_{variant}", part, "intervention")
    cases = grid_of(variant=VARIANTS, intervention=INTERVENTIONS, vaccination_rate=[5e-4, 6e-3])
    by_day = {
        day: vx.sweep(Compliance(), outcomes=["break_even_ve"], points=_numbers(cases), days=day)[
            "break_even_ve"
        ].to_numpy()
        for day in MONTHS
    }
    even = pd.DataFrame(by_day, pd.MultiIndex.from_frame(cases))
    none, first, second = (even.xs(name, level="intervention") for name in INTERVENTIONS[:3])
    yield close(
        "Break-even efficacy, both interventions, slow, day 180",
        0.65,
        even[180]["original", "both", 5e-4],
        0.005,
    )
    holds = [(none[180] < none[90]).all(), (none.groupby("variant").diff().dropna() < 0).all(axis=None)]
    yield claim(
        "With none: slow on days 90, 180; fast", "falls with time and speed", none.loc["original"], holds
    )
    yield claim(
        "Least change from intervention 1", "always lower", (first - none).max(axis=None), first < none
    )
    change = (second - none).xs(5e-4, level="vaccination_rate")
    holds = change.gt(0).eq([True, True, False], axis=0)
    yield claim("Change from intervention 2, slow, day 180, by variant", "up, up, down", change[180], holds)
    yield unreproduced(
        "Break-even by variant, fast, day 180",
        "lower if more transmissible",
        none[180].xs(6e-3, level="vaccination_rate"),
        "it holds on day 90, but not in general",
    )
    saved = cases.merge(study.saved("break_even"))
    yield close("Break-even efficacy", saved.filter(like="break_even"), even, 0.001, independent=True)
    saved = study.saved("hospital_map_authors")
    ours = _excess(saved.iloc[:, :3], "hospitalisations")[MONTHS]
    yield close("Excess hospitalisations", saved.filter(like="excess"), ours, 0.03)


def lockdown(study: Study) -> Iterator[Row]:
    settings = grid_of(lockdown_threshold=[50.0, 500.0], vaccination_rate=RATES, ve_infection=EFFICACIES)
    found = _excess(settings, lockdown="switch")
    _maps(study, "suppl_lockdown_maps", found, "lockdown_threshold")
    by_level = _excess(
        grid_of(vaccination_rate=[5e-4, 6e-3], lockdown_threshold=np.linspace(50, 1000, 20)),
        lockdown="switch",
    )
    curves = {
        day: by_level.pivot(index="lockdown_threshold", columns="vaccination_rate", values=day)
        for day in MONTHS
    }
    with study.figure(
        "suppl_lockdown_threshold", [f"Day {day}" for day in MONTHS], "Threshold", "Excess infections (%)"
    ) as axes:
        for day, table in curves.items():
            table.add_prefix("rate ").plot(ax=axes[f"Day {day}"], legend=False)
    ours = np.stack([curves[day].loc[500] for day in MONTHS], axis=1)
    yield close(
        "Excess at threshold 500: slow on days 90, 180; fast",
        [-43.2, -54.9, -47.8, -58.6],
        ours,
        0.5,
        independent=True,
    )
    yield claim(
        "Largest excess on the maps", "never positive", found[MONTHS].max(axis=None), found[MONTHS] < 0
    )
    spread = [np.ptp(curves[day], axis=0).max() for day in MONTHS]
    yield claim(
        "Range over thresholds, days 90 and 180",
        "flat, then rising",
        spread,
        [spread[0] < 1, (curves[180].diff()[1:] > 0).all(axis=None)],
    )
    best = found.loc[found.query("lockdown_threshold == 500")[180].idxmin()]
    where = best[["vaccination_rate", "ve_infection"]]
    yield claim(
        "Largest cut: rate, efficacy, excess",
        "fast and effective",
        [*where, best[180]],
        np.isclose(where, [6e-3, 0.95]),
    )
    yield unreproduced(
        "Excess on day 90: slow, fast",
        "more if fast",
        ours[:, 0],
        "the authors' equations also give fewer if fast",
    )


def sensitivity(study: Study) -> Iterator[Row]:
    saved = study.saved("sensitivity")
    settings = saved.loc[:, "vaccination_rate":"compliance_days"].copy()
    settings[["initial_exposed", "initial_infected"]] /= PEOPLE
    found = _excess(settings)
    ranges = {
        "initial_compliant": (0.2, 0.9),
        "initial_infected": (0.001, 0.01),
        "initial_exposed": (0.001, 0.01),
        "initial_immune": (0.05, 0.2),
        "latent_days": (2, 6),
        "infectious_days": (5, 9),
        "contact_rate": (5, 14.9),
        "compliant_contact_ratio": (0.01, 1),
        "compliance_gain": (1e-6, 1e-4),
        "compliance_days": (7, 30),
    }
    held = {name: [float(DEFAULTS[name])] for name in ("initial_exposed", "transmission_probability")}
    with study.figure("suppl_sensitivity", ranges, "Value", "Excess on day 180 (%)", 4) as axes:
        for name, ends in ranges.items():
            line = _excess(grid_of(**held | {name: np.linspace(*ends, 9), "vaccination_rate": [5e-4, 6e-3]}))
            line.pivot(index=name, columns="vaccination_rate", values=180).add_prefix("rate ").plot(
                ax=axes[name], legend=False
            )
    attack = 100 / PEOPLE * _daily(settings)["infections"].sel(day=MONTHS)
    yield close(
        "Attack rates", saved.filter(like="attack_rate"), attack, 1e-5, relative=True, independent=True
    )
    yield close("Excess infections", saved.filter(like="excess"), found[MONTHS], 1e-3, independent=True)
    plain = found[settings.loc[:, "contact_rate":].isna().all(axis=1)][MONTHS]
    yield claim("Least excess over initial states and periods", "positive", plain.min(axis=None), plain > 0)
    weak = found.query("compliant_contact_ratio == 1 or (compliance_gain == 1e-6 and compliance_days == 7)")[
        MONTHS
    ]
    yield claim("Most excess where compliance does little", "negative", weak.max(axis=None), weak < 0)


def without_a_set_up(study: Study) -> Iterator[Row]:
    naive = {
        name: [0.0] for name in ("vaccination_rate", "initial_immune", "initial_compliant", "initial_exposed")
    }
    ratios = [2.84 / 14.9, 19 / 59]
    settings = grid_of(
        **naive, initial_infected=[1 / PEOPLE], contact_rate=[14.9], compliant_contact_ratio=ratios
    )
    peaks = 100 * _daily(settings, 700)["compliant_share"].max("day")
    yield unreproduced(
        "Peak compliance in an unmitigated epidemic, two readings", 84, peaks, "its set-up is not stated"
    )
    yield unreproduced(
        "The slow and fast rates",
        [SLOW, FAST],
        "taken as given",
        "the data behind them are not in the repository",
    )


ITEMS = {
    "1. Start": start,
    "2. Fig. 2": fixed_incidence,
    "3. Fig. 3a-c": prevalence,
    "4. Fig. 3d-f": excess,
    "5. Return below the baseline": return_below_baseline,
    "6. Fig. 4": breakthrough,
    "7. Fig. 5, Suppl. 1-2": maps,
    "8. Lockdown, Suppl. 3-5": lockdown,
    "9. Sensitivity, Suppl. 6-15": sensitivity,
    "10. Text": without_a_set_up,
}
