"""Copying a `Struct` with all that it holds as one block of memory, not field by field."""

from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from bifkit.kernels.jit import kernel
from bifkit.kernels.struct import IntVector, Struct, Vector, address_in_memory

Record = TypeVar("Record", bound=Struct)

_WORD, _CACHE_LINE = 8, 64  # bytes


class _ArrayPlace(NamedTuple):
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def part_in(self, memory: Vector, start: int) -> NDArray[Any]:
        return np.ndarray(self.shape, self.dtype, memory, self.offset)


class _VectorPlace(NamedTuple):
    """That of the commonest kind of array, which a slice gives in a third of the time."""

    offset: int
    words: slice

    def part_in(self, memory: Vector, start: int) -> Vector:
        return memory[self.words]


class _RecordPlace(NamedTuple):
    offset: int
    kind: type[Struct]
    parts: dict[str, Any]

    def part_in(self, memory: Vector, start: int) -> Any:
        record, address = object.__new__(self.kind), start + self.offset
        own = record.__dict__
        own["_words"] = self.kind._Words.from_address(address)
        own["_reals"] = self.kind._Reals.from_address(address)
        own["_address"], own["_origin"] = address, (self.parts, memory, start)
        return record


def _place_of(array: NDArray[Any], offset: int) -> _ArrayPlace | _VectorPlace:
    if array.ndim == 1 and array.dtype == float:
        return _VectorPlace(offset, slice(offset // _WORD, offset // _WORD + len(array)))
    return _ArrayPlace(offset, array.shape, array.dtype)


def _owner(array: NDArray[Any]) -> NDArray[Any]:
    return array.base if isinstance(array.base, np.ndarray) else array


def _records_in(record: Struct) -> list[Struct]:
    parts = (part for part in record.parts().values() if isinstance(part, Struct))
    return [record, *(inner for part in parts for inner in _records_in(part))]


@kernel
def _fill(words: IntVector, content: IntVector, end: int, pointers: IntVector, start: int) -> None:
    """Write the content, then zeros up to `end`, and turn the offsets of parts into addresses."""
    for i in range(len(content)):
        words[i] = content[i]
    zeros = words[len(content) : end]
    for i in range(len(zeros)):
        zeros[i] = 0
    for word in pointers:
        words[word] += start


class Blueprint(Generic[Record]):
    """Makes copies of a record, which share nothing with it or with each other.

    Arrays that overlap in the original do so in a copy, and keep their place in a cache line.
    Only fields are copied. The arrays that a record names in `_scratch` start undefined.
    """

    def __init__(self, original: Record) -> None:
        records, owners, ranks = _records_in(original), {}, {}
        for record in records:
            for name, part in record.parts().items():
                if isinstance(part, np.ndarray):
                    owner = owners[id(_owner(part))] = _owner(part)
                    ranks[id(owner)] = 2 if name in record._scratch else int(not owner.any())
        # The records and the arrays with content come first, then the zeros, then the rest.
        blocks = [(id(record), 0, np.ctypeslib.as_array(record._words)) for record in records]
        blocks += [(key, ranks[key], owners[key]) for key in sorted(owners, key=ranks.__getitem__)]
        self._shifts: dict[int, int] = {}  # from each block's address to its offset in a copy
        content, end, self._defined = bytearray(), 0, 0
        for key, rank, block in blocks:
            address = block.ctypes.data
            offset = end + (address - end) % _CACHE_LINE
            self._shifts[key], end = offset - address, offset + block.nbytes
            if rank == 0:
                content += bytes(offset - len(content)) + block.tobytes("A")
            if rank < 2:
                self._defined = end // _WORD
        self._length = (end + _CACHE_LINE) // _WORD
        self._content = np.frombuffer(content, np.int64)
        pointers: list[int] = []
        self._place = self._placed(original, pointers)
        self._pointers = np.array(pointers, np.int64)

    def _placed(self, record: Struct, pointers: list[int]) -> _RecordPlace:
        """Turn a record's pointers into offsets, list their words, and say where its parts are."""
        offset, places = record._address + self._shifts[id(record)], {}
        for name, part in record.parts().items():
            word = offset // _WORD + record._fields[name][0]
            if isinstance(part, Struct):
                place: Any = self._placed(part, pointers)
            else:
                place = _place_of(part, part.ctypes.data + self._shifts[id(_owner(part))])
            places[name], self._content[word] = place, place.offset
            pointers.append(word)
        return _RecordPlace(offset, type(record), places)

    def build(self) -> Record:
        """Return a copy. Its parts become Python objects only when they are first read."""
        memory = np.empty(self._length)
        address = address_in_memory(memory)
        skipped = -address % _CACHE_LINE
        memory, start = memory[skipped // _WORD :], address + skipped
        _fill(memory.view(np.int64), self._content, self._defined, self._pointers, start)
        record: Record = self._place.part_in(memory, start)
        return record
