"""Priors by site, as a pytree whose leaves come in the same order in every process.

NumPyro orders a distribution's fields by their hashes, which each process draws anew. A program would then
not be found on disk, a checkpoint would not be known again, and a worker could take a mean for a spread.
"""

import functools
from collections.abc import Sequence
from typing import Any, Self

import jax
import numpy as np
import numpyro.distributions as dist


@jax.tree_util.register_pytree_node_class
class PriorTable(dict[str, dist.Distribution]):
    def tree_flatten(self) -> tuple[list, Any]:
        leaves, tree = jax.tree.flatten(dict(self))
        return [leaves[index] for index in _order(tree)], tree

    @classmethod
    def tree_unflatten(cls, tree: Any, leaves: Sequence[Any]) -> Self:
        return cls(tree.unflatten(leaves[index] for index in np.argsort(_order(tree))))


@functools.lru_cache(maxsize=256)
def _order(tree: Any) -> list[int]:
    return _by_name(tree.unflatten(range(tree.num_leaves)))


def _by_name(node: Any) -> list:
    """The leaves of `node`, with each distribution's fields in order of name."""
    found = []
    for part in jax.tree.leaves(node, is_leaf=lambda it: isinstance(it, dist.Distribution)):
        if not isinstance(part, dist.Distribution):
            found.append(part)
        elif type(part).tree_flatten is dist.Distribution.tree_flatten:
            found += _by_name(
                dict(zip(part.gather_pytree_data_fields(), part.tree_flatten()[0], strict=True))
            )
        else:
            found += _by_name(part.tree_flatten()[0])
    return found
