"""How many people each label has."""

import math
from collections.abc import Mapping
from typing import Any

from .axes import Shape, shared_shape, summed_to
from .structure import Structure


def kin_of(parts: Structure, name: str) -> list[str]:
    """The compartments of the same species: those that flows join to `name`, other than by a dead end."""
    links = [(edge.source, edge.target) for edge in parts.flows if edge.source and edge.target]
    sources = {source for source, target in links if source != target}
    found = [name]
    for each in found:
        near = [target for source, target in links if source == each]
        near += [source for source, target in links if target == each and each in sources]
        found += [other for other in dict.fromkeys(near) if other not in found]
    return found


def population(parts: Structure, first: Mapping[str, Any], name: str) -> Any:
    """All people of the species of the compartment `name` in the `first` state, by the axes that it has."""
    shape: Shape = parts.compartments[name]
    alike = [
        other
        for other in kin_of(parts, name)
        if math.prod(shared_shape([shape, parts.compartments[other]])) == math.prod(shape)
    ]
    return sum(summed_to(first[other], shape) for other in alike)
