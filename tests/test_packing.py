"""Packing an array loses no bit, and makes a smooth one easy to deflate."""

import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from bifkit.packing import packed, unpacked

SHAPES = array_shapes(min_dims=0, max_dims=3, min_side=0)


@settings(derandomize=True, deadline=None)
@given(arrays(st.sampled_from(["<f8", "<c16", "<i8"]), SHAPES))
def test_every_bit_comes_back(array):
    again = unpacked(*packed(array), array.dtype.str, list(array.shape))
    assert again.shape == array.shape and again.tobytes() == array.tobytes()


def test_a_smooth_column_shrinks():
    array = np.exp(np.linspace(0, 1, 5000))
    assert len(zlib.compress(packed(array)[0])) < 0.5 * len(zlib.compress(array.tobytes()))


@pytest.mark.parametrize(("length", "order", "shape"), [(8, 0, [2]), (8, 9, [1]), (8, 0, [-1])])
def test_bytes_that_do_not_fit(length, order, shape):
    with pytest.raises(ValueError, match="incomplete"):
        unpacked(bytes(length), order, "<f8", shape)
