import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from vaxjax._calibration.many.packing import packed, unpacked

ARRAYS = arrays(st.sampled_from([np.float64, np.int32, np.bool_]), array_shapes(min_dims=0, min_side=0))
CONTENT = st.recursive(
    ARRAYS | st.text() | st.floats() | st.integers() | st.none(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=3),
)


@settings(derandomize=True, max_examples=25, deadline=None)
@given(CONTENT)
def test_a_padded_row_gives_back_what_was_packed(content):
    np.testing.assert_equal(unpacked(np.append(packed(content), [np.nan] * 3)), content)
