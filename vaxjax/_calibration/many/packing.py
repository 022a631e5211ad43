"""What a method found as one row of numbers, which a worker can send and a checkpoint can hold."""

import json
import math
from typing import Any

import numpy as np
from jaxtyping import Float

_ARRAY = "__array__"


def packed(content: Any) -> Float[np.ndarray, " number"]:
    """`content` is what JSON holds, with arrays anywhere in it."""
    arrays = [np.empty(0)]

    def described(array: Any) -> Any:
        if isinstance(array, np.generic):
            return array.item()
        arrays.append(np.ravel(array))
        return {_ARRAY: [np.shape(array), str(array.dtype)]}

    text = np.frombuffer(json.dumps(content, default=described).encode(), np.uint8)
    return np.concatenate([[float(len(text))], text, *arrays])


def unpacked(row: Float[np.ndarray, " number"]) -> Any:
    """The inverse of `packed`, with tuples as lists. The row may be padded."""
    read = 1 + int(row[0])

    def restored(entry: dict[str, Any]) -> Any:
        nonlocal read
        if _ARRAY not in entry:
            return entry
        shape, kind = entry[_ARRAY]
        read += math.prod(shape)
        return row[read - math.prod(shape) : read].reshape(shape).astype(kind)

    return json.loads(row[1:read].astype(np.uint8).tobytes(), object_hook=restored)
