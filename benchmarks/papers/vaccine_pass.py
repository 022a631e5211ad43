"""Krueger et al. (2021). Figure numbers are the preprint's."""

import functools
from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.colors import ListedColormap

import vaxjax as vx
from vaxjax.models import VaccinePass

from ._rows import Row, claim, close, unreproduced
from ._study import Study, grid_of, heat_map

# Each colour's two restrictions, and its published regime.
CURVES = {
    "red": (0.77, 0.38, "+"),
    "orange": (0.77, 0.55, "+-+"),
    "pink": (0.92, 0.38, "-+"),
    "cyan": (0.77, 0.71, "+-"),
    "blue": (0.92, 0.71, "-"),
    "green": (0.92, 0.92, "-"),
    "yellow": (0.77, 0.77, "+-"),
}
REGIMES = {"+": "red", "-": "blue", "+-": "cyan", "-+": "pink", "+-+": "orange"}
PANELS = {
    "2a": "",
    "2b": "weak",
    "2c": "fast",
    "2d": "preferential",
    "2e": "refused",
    "2f": "waning",
    "3a": "weak fast",
    "3b": "weak refused",
    "3c": "weak waning",
    "3d": "fast refused",
    "3e": "fast waning",
    "3f": "refused waning",
}
LEVELS = ["restriction", "pass_restriction"]
ENDEMIC = ["endemic_cases_unvaccinated", "endemic_cases_vaccinated"]
MAPPED = ["regime", "time_to_subcritical", "time_to_overcritical", "r_star_asymptotic", *ENDEMIC]


def _model(variant: str, panel: str) -> VaccinePass:
    changes = {
        "weak": {"ve_infection": 0.6 if variant == "delta" else 0.73},
        "fast": {"vaccination_rate": 0.008},
        "preferential": {"mixing": "preferential"},
        "refused": {"never_vaccinated": 0.3},
        "waning": {"vaccine_waning_rate": 0.005},
    }
    return VaccinePass(
        variant=variant,
        **{key: value for word in PANELS[panel].split() for key, value in changes[word].items()},
    )


def _map(model: VaccinePass) -> pd.DataFrame:
    steps = np.arange(201) / 200
    points = grid_of(restriction=steps, pass_restriction=steps).query("pass_restriction <= restriction")
    # As numbers, the presets of both variants share a compiled program.
    found = vx.sweep(model.at(0.0).replace(variant="delta"), outcomes=MAPPED, points=points)
    return found.to_dataframe().set_index(LEVELS)[MAPPED]


@functools.cache
def _maps(variant: str) -> pd.DataFrame:
    return pd.concat({panel: _map(_model(variant, panel)) for panel in PANELS}, names=["panel"])


def _shares(found: pd.DataFrame, regime: str) -> pd.Series:
    return 100 * (found["regime"] == regime).groupby("panel").mean()


def _earliest(found: pd.DataFrame) -> pd.Series:
    return found.query("regime == '+-+'")["time_to_overcritical"].groupby("panel").min()


def _curves() -> dict[str, vx.Run]:
    models = {name: VaccinePass(restriction=f, pass_restriction=f_v) for name, (f, f_v, _) in CURVES.items()}
    return {name: vx.simulate(model, 1095, tolerance=1e-8) for name, model in models.items()}


def waves(study: Study) -> Iterator[Row]:
    run = _curves()["orange"]
    with study.figure("fig1b", ["Incidence"], "Day", "Cases a day per million") as axes:
        for group in ("unvaccinated", "vaccinated"):
            axes["Incidence"].plot(run[f"incidence_{group}"], label=group)
    cases, holders = np.asarray(run["incidence"]), np.asarray(run["incidence_vaccinated"] / run["incidence"])
    days = [cases[:350].argmax(), cases.argmax()]
    yield close(
        "The two peaks, per million", [12.73, 836.7], cases[days], 1e-3, relative=True, independent=True
    )
    yield claim(
        "Pass holders' share of each",
        "a minority, then most",
        holders[days],
        holders[days[0]] < 0.5 < holders[days[1]],
    )
    saved = study.saved("trajectory_reference")
    yield close("Incidence", saved["incidence"], cases[saved["day"]], 1e-6, relative=True, independent=True)


def _draw_curves(study: Study, figure: str, name: str, top: float) -> dict[str, vx.Run]:
    runs = _curves()
    with study.figure(figure, [name], "Day", "") as axes:
        for colour, run in runs.items():
            axes[name].plot(run[name][:731], color=colour, label="f {}, f_v {}".format(*CURVES[colour]))
        axes[name].set_ylim(0, top)
    return runs


def r_star(study: Study) -> Iterator[Row]:
    runs = _draw_curves(study, "fig1c", "r_star", 1.8)
    published, ours = (
        [regime for *_, regime in CURVES.values()],
        [run.outcomes["regime"] for run in runs.values()],
    )
    yield claim("Regimes", f"`{' '.join(published)}`", f"`{' '.join(ours)}`", ours == published)
    saved = study.saved("r_star").query("curve not in ['green', 'yellow']")
    yield close(
        "R*, five curves",
        saved["r_star"],
        [np.asarray(runs[row.curve]["r_star"])[row.day] for row in saved.itertuples()],
        1e-8,
    )


def doubling(study: Study) -> Iterator[Row]:
    runs = _draw_curves(study, "figS1", "doubling_time", 100)
    limits = np.array(
        [6 * np.log(2) / (runs[name].outcomes["r_star_asymptotic"] - 1) for name in ("red", "orange", "pink")]
    )
    yield claim(
        "Doubling times in the long run: red, orange, pink",
        "under 30 days",
        limits,
        (limits > 0) & (limits < 30),
    )


def _draw_maps(study: Study, variant: str, outcome: str) -> None:
    titles = {panel: f"{panel}: {changes or 'reference'}" for panel, changes in PANELS.items()}
    with study.figure(f"{variant}_{outcome}", titles.values(), "Restriction", "Pass restriction") as axes:
        for panel, title in titles.items():
            values = _maps(variant).loc[panel, outcome]
            if outcome != "regime":
                heat_map(axes[title], values.unstack("restriction"), outcome)
                continue
            grid = values.map(list(REGIMES).index).unstack("restriction")
            axes[title].pcolormesh(
                grid.columns, grid.index, grid, cmap=ListedColormap(list(REGIMES.values())), vmin=0, vmax=4
            )
            for regime, colour in REGIMES.items():
                axes[title].fill([], [], color=colour, label=regime)


def _saved_beside_ours(study: Study, variant: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    saved = pd.concat(study.saved(f"map_{variant}_{part}") for part in ("one_change", "two_changes"))
    saved = saved.set_index(["panel", *LEVELS])
    return saved, _maps(variant).loc[saved.index]


def _regimes_against_authors(study: Study, variant: str) -> Iterator[Row]:
    for outcome in ("regime", "time_to_overcritical", "r_star_asymptotic"):
        _draw_maps(study, variant, outcome)
    saved, ours = _saved_beside_ours(study, variant)
    same = saved["regime"] == ours["regime"]
    yield claim("Regimes, 12 panels", f"{len(same):,} points", f"{same.sum():,} the same", same)
    yield close("Asymptotic R*", saved["r_star_asymptotic"], ours["r_star_asymptotic"], 1e-7, relative=True)
    last = ours[["time_to_subcritical", "time_to_overcritical"]].max(axis=1)
    yield close("Day of the last switch", saved["published_last_switch"], last, 0.1)


def regime_maps(study: Study) -> Iterator[Row]:
    found = _maps("delta")
    over, under, returns = (_shares(found, regime) for regime in ("+", "-", "+-+"))
    earliest = _earliest(found)
    yield close(
        "Earliest resurgence in 2a, 2b and 2f, in months", [4, 2, 3], earliest[["2a", "2b", "2f"]] / 30, 0.5
    )
    worse = over[["2a", "2b", "2e", "2f", "3c"]]
    yield claim(
        "`+`, % of 2a, 2b, 2e, 2f and 3c",
        "grows, most in 3c",
        worse,
        [*(worse[1:] > over["2a"]), over.idxmax() == "3c"],
    )
    yield claim("`+` in 2c and 3d", "shrinks", over[["2c", "3d"]], over[["2c", "3d"]] < over["2a"])
    yield claim("`-` in 2a, 2e and 3d", "grows", under[["2a", "2e", "3d"]], under[["2e", "3d"]] > under["2a"])
    holds = [returns["2e"] < returns["2a"], earliest["2e"] > earliest["2a"]]
    yield claim("`+-+` in 2e: %, and earliest day", "smaller, later", [returns["2e"], earliest["2e"]], holds)
    highest = found.loc["2a", "r_star_asymptotic"].max()
    yield claim("Highest asymptotic R* in 2a", "over 2", highest, highest > 2)
    yield unreproduced(
        "`+-+` in 2a and 2c", "shrinks", returns[["2a", "2c"]], "it grows in the authors' grid too"
    )
    current = pd.concat(
        {"2d": _map(_model("delta", "2d").replace(preference_basis="current"))}, names=["panel"]
    )
    ours = [returns["2d"], earliest["2d"], _shares(current, "+-+")["2d"], _earliest(current)["2d"]]
    yield unreproduced(
        "`+-+` in 2d: %, and earliest day, for `final` then `current`",
        "larger, sooner",
        ours,
        "each basis gives one half",
    )
    delay = (found.loc["3d", "time_to_overcritical"] - found.loc["2a", "time_to_overcritical"]).dropna()
    yield unreproduced(
        "Resurgence in 3d", "later", f"later at {(delay > 0).mean():.0%} of points", "it holds only in part"
    )
    yield from _regimes_against_authors(study, "delta")


def table_1(study: Study) -> Iterator[Row]:
    printed = [
        0.46,
        0.69,
        0.35,
        0.74,
        0.56,
        0.62,
        0.37,
        0.74,
        0.31,
        0.76,
        0.42,
        0.71,
        0.28,
        0.77,
        0.23,
        0.78,
        0.44,
        0.70,
        0.43,
        0.71,
    ]
    models = [_model("delta", panel).at(0.0) for panel in PANELS if panel != "2d"]
    ours = np.array([[model.asymptotic_immunity(), model.min_common_restriction()] for model in models])
    yield close("V_as and f_min, row 1", printed[:2], ours[0], 0.005)
    yield close("Rows 2 to 10", printed[2:], ours[1:10], 0.005)
    yield unreproduced(
        "Row 11", [0.18, 0.8], ours[10], "the printed pair is near what an efficacy of 0.6 gives"
    )
    yield close("f_min for Alpha, fast", 0.29, _model("alpha", "2c").at(0.0).min_common_restriction(), 0.005)


def _endemic_against_authors(study: Study, variant: str) -> Iterator[Row]:
    for outcome in ENDEMIC:
        _draw_maps(study, variant, outcome)
    saved, ours = _saved_beside_ours(study, variant)
    published, far = saved.filter(like="published_endemic"), saved["r_star_asymptotic"] > 1.3
    yield close(
        "Endemic cases where R* is above 1.3", published[far], ours[ENDEMIC][far], 2e-4, relative=True
    )
    gap = np.abs(published.to_numpy() - ours[ENDEMIC].to_numpy()).max()
    yield unreproduced(
        "Nearer to 1", "maps", f"largest gap {gap:.2g}", "the authors' root search stops early there"
    )
    yield close(
        "Endemic cases everywhere", saved[ENDEMIC], ours[ENDEMIC], 1e-6, relative=True, independent=True
    )


def endemic_maps(study: Study) -> Iterator[Row]:
    found = _maps("delta")
    highest = found[ENDEMIC[1]].groupby("panel").max()[["2b", "2f"]]
    yield claim("Most cases per million in 2b and 2f", "over 1000", highest, highest > 1000)
    default = found.loc[("2a", 0.77, 0.55), ENDEMIC].to_numpy(float)
    yield claim(
        "Unvaccinated and vaccinated cases at the defaults",
        "the vaccinated can have more",
        default,
        default[1] > default[0],
    )
    run = vx.simulate(VaccinePass(), 20_000, outcomes=[])
    ended = [run[f"incidence_{group}"][-1] for group in ("unvaccinated", "vaccinated")]
    yield close("The same after a run of 20,000 days", [39.40, 245.95], ended, 0.01, independent=True)
    most = found.query("regime == '+-'")[ENDEMIC].sum(axis=1).median()
    yield unreproduced("Typical cases in `+-`", "over 10", most, "R* ends below 1 there, so cases die out")
    yield from _endemic_against_authors(study, "delta")


def alpha_maps(study: Study) -> Iterator[Row]:
    alpha, delta = _shares(_maps("alpha"), "+"), _shares(_maps("delta"), "+")
    yield claim(
        "`+`, % of 2a: Alpha, Delta",
        "Alpha is milder in every panel",
        [alpha["2a"], delta["2a"]],
        alpha < delta,
    )
    yield from _regimes_against_authors(study, "alpha")
    yield from _endemic_against_authors(study, "alpha")


ITEMS = {
    "1. Fig. 1b": waves,
    "2. Fig. 1c": r_star,
    "3. Fig. S1": doubling,
    "4. Figs. 2, 3": regime_maps,
    "5. Table 1": table_1,
    "6. Figs. 4, 5": endemic_maps,
    "7. Figs. S2-S5": alpha_maps,
}
