import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vaxjax.data import load_region

seeded = settings(max_examples=30, derandomize=True, deadline=None, database=None)


@st.composite
def age_labels(draw):
    edges = [0, *sorted(draw(st.sets(st.integers(1, 45).map(lambda half: 2 * half), min_size=1, max_size=9)))]
    return [*(f"{low}-{high - 1}" for low, high in itertools.pairwise(edges)), f"{edges[-1]}+"]


def meetings(region):
    return region.population[:, None] * region.contacts


@seeded
@given(age_labels())
def test_people_contacts_doses_and_reciprocity_are_conserved(ages):
    before, after = load_region("example"), load_region("example", ages=ages)
    assert list(after.ages) == ages
    assert after.population.sum() == pytest.approx(2e6, 1e-12)
    assert after.population @ after.ifr == pytest.approx(before.population @ before.ifr, 1e-12)
    np.testing.assert_allclose(meetings(after).sum((1, 2)), meetings(before).sum((1, 2)), 1e-12)
    np.testing.assert_allclose(meetings(after), meetings(after).swapaxes(1, 2), 1e-9)
    np.testing.assert_allclose(*(r.doses["calendar"].values.sum(1) for r in (after, before)), 1e-12)


@seeded
@given(age_labels(), age_labels(), age_labels(), st.integers(0, 1000))
def test_tables_on_different_bands_give_the_same_totals(tmp_path_factory, census, survey, model, seed):
    random, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("region")
    people, matrix = random.integers(1e4, 1e6, len(census)), random.uniform(0, 9, (len(survey),) * 2)
    for name, header, labels, rows in [
        ("population", ["population"], census, people[:, None]),
        ("contacts", survey, survey, matrix),
    ]:
        lines = [["age", *header], *([age, *map(str, row)] for age, row in zip(labels, rows, strict=True))]
        (folder / f"{name}.csv").write_text("\n".join(map(",".join, lines)))
    surveyed = load_region(folder, ages=survey)
    np.testing.assert_allclose(surveyed.contacts[0], matrix, 1e-12)
    for region in (load_region(folder), load_region(folder, ages=model, balance=True)):
        assert region.population.sum() == pytest.approx(people.sum(), 1e-12)
        assert meetings(region).sum() == pytest.approx(surveyed.population @ matrix.sum(1), 1e-12)


def test_merged_groups_hold_the_sums_of_their_parts():
    fine, coarse = load_region("example"), load_region("example", ages=["0-19", "20+"])
    np.testing.assert_allclose(coarse.population, [460_000, 1_540_000])
    np.testing.assert_allclose(meetings(coarse)[:, 0, 1], meetings(fine)[:, :4, 4:].sum((1, 2)))
