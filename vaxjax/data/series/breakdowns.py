"""Rows that share a date and an age: what tells them apart, and which of them are totals of the others."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from ..._errors import InputError
from ..tables.cells import Cell, as_code, as_text, fold, is_total, key, listing
from ..tables.table import Table

_PLACES = (
    *("location", "country", "countriesandterritories", "countryname", "entity", "region", "regionname"),
    *("state", "province", "county", "district", "area", "areaname", "place", "city", "jurisdiction"),
)
# Each label of these columns is another quantity, or the same people again.
INDICATORS = (
    "indicator",
    "indicatorname",
    "metric",
    "metricname",
    "measure",
    "variable",
    "series",
    "target",
    "unit",
    "statistic",
)
_VERSIONS = ("year", "time", "timeperiod", "variant", "scenario", "jahr", "annee")
_RELEASES = re.compile(r"datenstand|asof|origindate|^issue|version|snapshot|vintage")
_PARTS = re.compile(r"sex|gender|geschlecht|race|brand|vaccin|impfstoff|product|manufact")
_WHOLES = re.compile(
    r"all(sexes|genders|persons|people|races|regions|areas|vaccines|causes)|both(sexes)?|persons|t|bt?sx"
    r"|world|global|nation(al|wide)?|bundesgebiet|bund|toutes|(00?\+)|total(national|general)"
)


class SeveralPlacesError(InputError):
    """A caller that can take each place in turn may say so."""


def check_one_place(table: Table) -> None:
    for column, name in enumerate(table.header):
        places = [cell for cell in table.frame[column].unique() if cell != ""] if key(name) in _PLACES else []
        if len({fold(place) for place in places}) > 1:
            raise SeveralPlacesError(
                f"{table.name} holds several places. {choose_one(table, column, places)} "
                'Or add them up with `repeats = "sum"`.'
            )


def choose_one(table: Table, column: int, labels: list[Cell]) -> str:
    advice = table.advise_filter(column, labels[0])
    return f"Its column `{table.header[column]}` has {listing(labels, 4)}. Choose one, as in {advice}."


def settle_repeats(
    table: Table, records: pd.DataFrame, time: int | None, used: Collection[int]
) -> tuple[pd.DataFrame, bool]:
    """One record for each day and band, and whether some sums had fewer rows than others.

    `time` is the column of dates, if there is one, and `used` are those of ages and values.
    """
    repeats = table.options.repeats
    if repeats != "sum":
        check_one_place(table)
    records = records.assign(group=records.groupby(["day", "band"], sort=False).ngroup())
    if not records["group"].duplicated().any():
        return records.drop(columns="group"), False
    if records.duplicated(["group", "row"]).any():
        raise InputError(f"{table.name} has two columns for one age band. Delete one.")
    columns, others = _breakdown(table, records, used)
    names = listing(table.header[column] for column in columns)
    if repeats == "refuse":
        raise _repeat_error(table, records, columns, time)
    if repeats == "last":
        if columns:
            table.note(f"the last row of each date was kept, though rows differ in {names}. See `filter`.")
        return records.drop_duplicates("group", keep="last").drop(columns="group"), False
    for column in (*columns, *(i for i in others if key(table.header[i]) in INDICATORS)):
        _check_summable(table, records, column, dated=time is not None)
    for column in (*columns, *others):
        if not table.is_filtered(column):
            records = records.loc[_without_double_counts(table, records, column, columns)]
    summed = [
        column for column in columns if _refined(table, records, [column]).max() >= records["group"].nunique()
    ]
    if summed:
        table.note(f"rows were added up over {listing(table.header[column] for column in summed)}.")
    if _refined(table, records, columns).max() + 1 < len(records):
        table.note("rows that no label tells apart were added up. Check that none is there twice.")
    groups = records.groupby("group", sort=False)["value"]
    sizes = groups.transform("size")
    sums = groups.transform("sum").where(groups.transform("count") == sizes)
    return records.assign(value=sums).drop_duplicates("group").drop(columns="group"), len(set(sizes)) > 1


def _labels(table: Table, records: pd.DataFrame, column: int) -> np.ndarray:
    return table.frame[column].to_numpy()[records["row"].to_numpy()]


def _refined(table: Table, records: pd.DataFrame, columns: list[int]) -> Int[np.ndarray, " record"]:
    """Numbers from 0 that records share if they share their group and their labels in `columns`."""
    codes = pd.factorize(records["group"].to_numpy())[0]
    for column in columns:
        codes = pd.factorize(codes * len(codes) + pd.factorize(_labels(table, records, column))[0])[0]
    return codes


def _breakdown(table: Table, records: pd.DataFrame, used: Collection[int]) -> tuple[list[int], list[int]]:
    """The columns that it takes to tell repeated rows apart, and other labels that differ between them.

    Codes, unlike other quantities, are few and come again on each date.
    """
    sizes = np.bincount(records["group"])
    most, groups = int(sizes.max()), len(sizes)
    ranked = []
    for column, name in enumerate(table.header):
        if name and column not in used:
            count = len(pd.unique(_labels(table, records, column)))
            few = count <= min(2 * most, max(most, len(records) / 2))
            numeric = table.holds_numbers(column)
            if count > 1 and (few or not numeric) and _refined(table, records, [column]).max() >= groups:
                ranked.append((not few, numeric, column))
    columns, others = [], []
    for many, numeric, column in sorted(ranked):
        finer = 0 if groups == len(records) else _refined(table, records, [*columns, column]).max() + 1
        if finer > groups:
            columns, groups = [*columns, column], finer
        elif not (many or numeric):
            others.append(column)
    return columns, others


def _repeat_error(table: Table, records: pd.DataFrame, columns: list[int], time: int | None) -> InputError:
    second = records.loc[records["group"].duplicated()].iloc[0]
    first = records.loc[records["group"] == second["group"]].iloc[0]
    problem = f"repeats line {table.frame.index[first['row']]}."
    if columns:
        column = columns[0]
        labels = list(pd.unique(_labels(table, records, column)))
        total = _total_label(table, records, column)
        advice = choose_one(table, column, labels if total is None else [total, *labels])
        if total is not None:
            advice += " It is the total of the others."
        elif _PARTS.search(key(table.header[column])):
            advice = f'Add the rows up with `repeats = "sum"`, or keep only some. {advice}'
        elif _is_summable(table.header[column], dated=time is not None):
            advice += ' Or add them up with `repeats = "sum"`.'
    else:
        advice = 'Delete one of the rows. Or set `repeats` to "sum" or "last".'
    if time is None:
        return InputError(f"{table.where(second['row'])}: ages {second['band'].label} {problem} {advice}")
    return table.fault(second["row"], time, f"{problem} {advice}")


def _is_summable(name: str, dated: bool) -> bool:
    return not (
        key(name) in INDICATORS or _RELEASES.search(key(name)) or (key(name) in _VERSIONS and not dated)
    )


def _check_summable(table: Table, records: pd.DataFrame, column: int, dated: bool) -> None:
    if not _is_summable(table.header[column], dated) and not table.is_filtered(column):
        labels = list(pd.unique(_labels(table, records, column)))
        raise InputError(
            f"{table.name} has rows that must not be added up. {choose_one(table, column, labels)}"
        )


def _without_double_counts(
    table: Table, records: pd.DataFrame, column: int, columns: list[int]
) -> Bool[np.ndarray, " record"]:
    """Where a total has a value, it is used and its parts are not. It may hold people whom they lack."""
    total = _total_label(table, records, column)
    if total is None:
        return np.ones(len(records), bool)
    labelled = _labels(table, records, column) == total
    values, groups = records["value"].to_numpy(), records["group"].to_numpy()
    sizes, parents = np.nan_to_num(values), _refined(table, records, [i for i in columns if i != column])
    whole, siblings = sizes[labelled].sum(), sizes[~labelled & np.isin(parents, parents[labelled])].sum()
    share = np.isin(groups, groups[labelled & (sizes > 0)]).mean()
    if abs(whole - siblings) <= 0.1 * whole < 0.1 * sizes[~labelled].sum():  # It is a subtotal.
        groups = parents
    elif whole < 0.5 * share * np.bincount(pd.factorize(_labels(table, records, column))[0], sizes).max():
        return np.ones(len(records), bool)  # A place whose code is `ALL` or `SUM`.
    has_total = np.isin(groups, groups[labelled & ~np.isnan(values)])
    has_parts = np.isin(groups, groups[~labelled])
    every = table.advise_filter(column, *pd.unique(_labels(table, records, column))[:6])
    how = f"as in {every}" if len(pd.unique(_labels(table, records, column))) <= 6 else "in `filter`"
    table.note(
        f"`{as_text(total)}` in `{table.header[column]}` is the total of the other rows, so they were not "
        f"added to it. If it is not, list the rows to add up, {how}."
    )
    return np.where(labelled, has_total | ~has_parts, ~has_total)


def _total_label(table: Table, records: pd.DataFrame, column: int) -> Cell | None:
    """The label whose rows are the total of the others, as its name or its values show."""
    codes, labels = pd.factorize(_labels(table, records, column))
    values, groups = records["value"].to_numpy(), pd.factorize(records["group"].to_numpy())[0]
    named = [code for code, label in enumerate(labels) if is_total(label) or _WHOLES.fullmatch(key(label))]
    sums = np.bincount(codes, np.nan_to_num(values))
    rows = np.bincount(codes)
    # Of levels such as nation and region, which have equal sums, the one with fewest rows is the total.
    largest = min(np.flatnonzero(sums >= 0.99 * sums.max()), key=rows.__getitem__, default=0)
    for code in (*named, largest):
        own = (codes == code) & ~np.isnan(values)
        shared = np.intersect1d(groups[own], groups[codes != code])
        if not len(shared):
            continue
        whole, rest = (
            np.bincount(groups, np.nan_to_num(values) * part)[shared] for part in (own, codes != code)
        )
        parts = np.bincount(codes, np.nan_to_num(values) * np.isin(groups, shared))
        if code in named:
            is_code = key(labels[code]) == "t"
            if is_total(labels[code]) or whole.sum() >= 0.99 * (
                rest.sum() if is_code else np.delete(parts, code).max()
            ):
                return labels[code]
        elif len(labels) > 2 or 2 * rows[code] <= rows.max():
            if _adds_up(whole, rest, _is_zero(labels[code]), len(labels)):
                return labels[code]
            if whole.any() and (abs(whole - rest) <= 0.05 * whole).all():
                table.note(
                    f"`{as_text(labels[code])}` in `{table.header[column]}` is about the sum of the other "
                    f"rows. If it is their total, set {table.advise_filter(column, labels[code])}."
                )
    return None


def _is_zero(label: Cell) -> bool:
    """The usual code for `all`."""
    return as_code(label) == "0"


def _adds_up(whole: np.ndarray, rest: np.ndarray, coded: bool, labels: int) -> bool:
    """Whether `whole` is the sum of `rest` more closely than chance would have it.

    A total may exceed its parts by a few unknowns. With subtotals, the parts hold it twice or more.
    """
    counted = (whole != 0) | (rest != 0)
    whole, rest = whole[counted], rest[counted]
    for times in (1, 2, 3) if labels > 4 else (1,):
        excess = whole - rest / times
        exact = abs(excess) <= 1e-6 * abs(whole)
        if exact.sum() >= max(0.8 * len(whole), 1) and (
            coded or whole.sum() >= (10 if len(whole) > 1 else 100)
        ):
            return True
        close = (
            len(whole)
            and (excess >= -0.005 * abs(whole)).all()
            and excess.sum() <= (0.05 if coded else 0.02) * whole.sum()
        )
        if close and times == 1 and (coded or (len(whole) >= 5 and whole.sum() >= 100)):
            return True
    return False
