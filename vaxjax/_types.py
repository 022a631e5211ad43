"""Type aliases that the whole package shares."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

from jaxtyping import Array, ArrayLike, Float

# A parameter is given as a number, an array, a schedule or `None`. The equations see an array.
Scalar: TypeAlias = Any
Time: TypeAlias = Float[ArrayLike, ""]
State: TypeAlias = Mapping[str, Float[Array, "..."]]
# Called with the stage of the work, how much of it is done, and its size.
Progress: TypeAlias = Callable[[str, int, int], None]


def no_progress(stage: str, done: int, total: int) -> None:
    """The `Progress` that shows nothing."""
