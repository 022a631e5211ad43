"""A state with its small arrays joined into one, since each array costs its own loops to compile and run."""

import dataclasses
import math
from typing import Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._types import State

Packed = tuple[Float[Array, "..."], ...]
_SMALL = 32


@dataclasses.dataclass(frozen=True)
class Packing:
    """By name: which array holds it, where it starts there if it is joined, and its shape."""

    places: dict[str, tuple[int, int | None, tuple[int, ...]]]

    @classmethod
    def of(cls, y: State) -> Self:
        shapes = {name: jnp.shape(y[name]) for name in sorted(y)}
        large = [name for name, shape in shapes.items() if math.prod(shape) > _SMALL]
        places, used = {}, 0
        for name, shape in shapes.items():
            places[name] = (large.index(name), None, shape) if name in large else (len(large), used, shape)
            used += 0 if name in large else math.prod(shape)
        return cls(places)

    def packed(self, y: State) -> Packed:
        large, small = [], []
        for name, (_, start, shape) in self.places.items():
            value = jnp.broadcast_to(y[name], shape)
            large.append(value) if start is None else small.append(value.ravel())
        return (*large, jnp.concatenate(small)) if small else tuple(large)

    def entry(self, packed: Packed, name: str) -> Float[Array, "..."]:
        """One state, after any leading axes that the arrays have gained."""
        index, start, shape = self.places[name]
        found = packed[index]
        if start is None:
            return found
        return found[..., start : start + math.prod(shape)].reshape((*found.shape[:-1], *shape))

    def largest(self, packed: Packed) -> Float[Array, " state"]:
        """The largest number in each state, in order of name. None may be negative."""
        small = [math.prod(shape) for _, start, shape in self.places.values() if start is not None]
        found = [part.max()[None] for part in packed[: len(self.places) - len(small)]]
        if small:
            owners = np.repeat(np.arange(len(small)), small)
            found.append(jnp.where(owners == np.arange(len(small))[:, None], packed[-1], 0).max(axis=1))
        order = np.argsort([index for index, *_ in self.places.values()], kind="stable")
        return jnp.concatenate(found)[np.argsort(order)]

    def unpacked(self, packed: Packed) -> dict[str, Float[Array, "..."]]:
        return {name: self.entry(packed, name) for name in self.places}
