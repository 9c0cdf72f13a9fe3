"""Rearranging the bytes of an array, without loss, so that deflate finds what is regular in it.

Along a curve each number is near the one before. So the array's 64-bit words are differenced along
its first axis, as integers, and then the words' first bytes are written together, then their second
bytes, and so on. The leading bytes then form long runs.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

MOST_DIFFERENCES = 3
_WORD = 8  # bytes
_ZERO = 0x80  # added to each byte, so that a small word's leading bytes do not depend on its sign
_BIAS = np.frombuffer(bytes([_ZERO] * _WORD), "<u8")[0]


def packed(array: NDArray[Any]) -> tuple[bytes, int]:
    """Return the bytes of a little-endian array of words, and how often it was differenced."""
    words = np.frombuffer(array.tobytes(), "<u8").reshape(_rows(array.shape), -1)
    choices = []
    for order in range(MOST_DIFFERENCES + 1):
        digits = (words + _BIAS).astype("<u8")[..., None].view(np.uint8).transpose(2, 1, 0)
        choices.append((np.count_nonzero(digits[..., 1:] != digits[..., :-1]), order, digits))
        words = np.diff(words, axis=0, prepend=np.uint64(0))
    _, order, digits = min(choices, key=lambda choice: choice[:2])
    return digits.tobytes(), order


def unpacked(content: bytes, order: int, dtype: str, shape: list[int]) -> NDArray[Any]:
    """Return the array that was `packed`, or raise ValueError."""
    if order not in range(MOST_DIFFERENCES + 1) or len(content) != packed_size(dtype, shape):
        raise ValueError("a packed array is incomplete")
    digits = np.frombuffer(content, np.uint8).reshape(_WORD, -1, _rows(tuple(shape)))
    words = np.ascontiguousarray(digits.transpose(2, 1, 0)).view("<u8")[..., 0] - _BIAS
    for _ in range(order):
        words = words.cumsum(axis=0)
    return np.ascontiguousarray(words, "<u8").view(dtype).reshape(shape)


def packed_size(dtype: str, shape: list[int]) -> int:
    """Return the number of bytes of a packed array."""
    return math.prod(map(int, shape)) * np.dtype(dtype).itemsize


def _rows(shape: tuple[int, ...]) -> int:
    return max(shape[0], 1) if shape else 1
