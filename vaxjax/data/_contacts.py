"""Contact matrices on other age bands, and their reciprocity."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from ._ages import Band, shares


def rebin_contacts(
    contacts: Float[np.ndarray, "*setting band band"],
    bands: Sequence[Band],
    groups: Sequence[Band],
    people: Float[np.ndarray, " year"],
) -> Float[np.ndarray, "*setting group group"]:
    """Everyone keeps the contacts of their band, and meets the members of a band at random."""
    return shares(groups, bands, people) @ contacts @ shares(bands, groups, people)


def balanced(
    contacts: Float[np.ndarray, "*setting age age"], population: Float[np.ndarray, " age"]
) -> Float[np.ndarray, "*setting age age"]:
    """Make `i` meet `j` as often as `j` meets `i`, by taking the mean of the two totals."""
    meetings = population[:, None] * contacts
    return (meetings + meetings.swapaxes(-1, -2)) / (2 * population[:, None])


def looks_transposed(contacts: Float[np.ndarray, "age age"], population: Float[np.ndarray, " age"]) -> bool:
    """Whether the transpose is much nearer to reciprocal."""
    as_given = _imbalance(contacts, population)
    return as_given > 0.02 and _imbalance(contacts.T, population) < 0.5 * as_given


def _imbalance(contacts: Float[np.ndarray, "age age"], population: Float[np.ndarray, " age"]) -> float:
    """The share of meetings between groups that only one side reports."""
    meetings = population[:, None] * contacts * (1 - np.eye(len(population)))
    return float(abs(meetings - meetings.T).sum() / (2 * meetings.sum())) if meetings.any() else 0.0
