"""Mutable records of scalars and arrays that kernels receive as one pointer.

numba's own containers are either copied field by field at each call (named tuples) or slow
to compile (jitclass, StructRef). A subclass appends its fields to its base's, so a kernel
compiled once for the base serves every subclass.
"""

import ctypes
import inspect
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, get_args

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_cast,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    unbox,
)
from numpy.typing import NDArray

Vector = Annotated[NDArray[np.float64], types.float64[::1]]
Matrix = Annotated[NDArray[np.float64], types.float64[:, ::1]]
Stack = Annotated[NDArray[np.float64], types.float64[:, :, ::1]]
IntVector = Annotated[NDArray[np.int64], types.int64[::1]]
IntMatrix = Annotated[NDArray[np.int64], types.int64[:, ::1]]
ComplexVector = Annotated[NDArray[np.complex128], types.complex128[::1]]
ComplexMatrix = Annotated[NDArray[np.complex128], types.complex128[:, ::1]]
ComplexStack = Annotated[NDArray[np.complex128], types.complex128[:, :, ::1]]

# Kernels index faster with integers that they know not to be negative, and not to change.
Count = Annotated[int, types.int64, "natural"]
Dimension = Annotated[int, types.int64, "natural", "fixed"]  # only Python sets it
Flag = Annotated[bool, types.int64, "fixed"]  # likewise

_WORD = ir.IntType(64)
_NATURAL = (_WORD(0), _WORD(2**40))
# The name, first word, numba type and promises of each field.
_Layout = tuple[tuple[str, int, Any, tuple[str, ...]], ...]


class StructType(types.Type):
    """The numba type of a `Struct` subclass."""

    def __init__(self, name: str, layout: _Layout) -> None:
        self.layout = layout
        super().__init__(name)

    @property
    def key(self) -> tuple[str, _Layout]:
        return self.name, self.layout

    def field(self, name: str) -> tuple[int, Any, tuple[str, ...]] | None:
        return next((field[1:] for field in self.layout if field[0] == name), None)

    def can_convert_to(self, context: Any, other: Any) -> Any:
        if isinstance(other, StructType) and self.layout[: len(other.layout)] == other.layout:
            return Conversion.safe
        return None


class _Real:
    def __init__(self, word: int) -> None:
        self.word = word

    def __get__(self, record: Any, owner: type | None = None) -> Any:
        return self if record is None else record._reals[self.word]


class _Integer(_Real):
    def __get__(self, record: Any, owner: type | None = None) -> Any:
        return self if record is None else record._words[self.word]


class _Part:
    """An array or a record. Once it is an attribute, Python finds it without asking here."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __get__(self, record: Any, owner: type | None = None) -> Any:
        if record is None:
            return self
        places, memory, start = record._origin
        if self.name not in places:
            raise AttributeError(f"{self.name} has not been set")
        return record.__dict__.setdefault(self.name, places[self.name].part_in(memory, start))


_NO_BYTES = ctypes.c_char * 0
_REAL, _INTEGER, _RECORD, _PRIVATE = "real", "integer", "record", "private"


def address_in_memory(array: Any) -> int:
    """Return where an array starts, in the quickest way. It must be a writable C array."""
    return ctypes.addressof(_NO_BYTES.from_buffer(array))


def _words_of(kind: Any) -> int:
    return 1 + kind.ndim if isinstance(kind, types.Array) else 1


def _numba_type(annotation: Any) -> Any:
    if annotation is float:
        return types.float64
    if annotation in (int, bool):
        return types.int64
    return getattr(annotation, "_numba_type_", None) or get_args(annotation)[1]


def _form_of(kind: Any) -> Any:
    if isinstance(kind, types.Array):
        return np.dtype(kind.dtype.name), kind.ndim
    return _REAL if kind == types.float64 else _INTEGER if kind == types.int64 else _RECORD


class Struct:
    """Base of records. Annotate fields as int, bool, float, one of the aliases above or a Struct.

    Scalars start at zero and arrays empty. Kernels may assign scalars and array elements;
    only Python may replace an array, and not while a kernel has the record. Names that start with
    `_` are not fields. The module must not postpone its annotations.
    """

    _numba_type_: ClassVar[StructType] = StructType("Struct", ())
    _size: ClassVar[int] = 0
    _fields: ClassVar[dict[str, tuple[int, Any]]] = {}  # the first word and the form of each
    _Words: ClassVar[Any]
    _Reals: ClassVar[Any]
    _scratch: ClassVar[tuple[str, ...]] = ()  # arrays that are always written before they are read
    _origin: tuple[dict[str, Any], Any, int] = ({}, None, 0)  # of a copy from a `Blueprint`
    _words: Any
    _reals: Any
    _address: int

    def __init_subclass__(cls) -> None:
        layout, cls._fields = list(cls._numba_type_.layout), dict(cls._fields)
        for name, annotation in inspect.get_annotations(cls).items():
            if not name.startswith("_"):
                kind, word = _numba_type(annotation), cls._size
                layout.append((name, word, kind, get_args(annotation)[2:]))
                _, form = cls._fields[name] = word, _form_of(kind)
                scalar = {_REAL: _Real, _INTEGER: _Integer}.get(form)
                setattr(cls, name, scalar(word) if scalar else _Part(name))
                cls._size += _words_of(kind)
        cls._numba_type_ = StructType(cls.__name__, tuple(layout))
        cls._Words, cls._Reals = ctypes.c_int64 * cls._size, ctypes.c_double * cls._size

    def __init__(self, **fields: Any) -> None:
        words = self._Words()
        address = ctypes.addressof(words)
        vars(self).update(_words=words, _reals=self._Reals.from_buffer(words), _address=address)
        for name, value in fields.items():
            self._set(name, value)

    def _set(self, name: str, value: Any) -> None:
        """Keep a field's Python value and its words in the record in step."""
        word, form = self._fields.get(name, (0, _PRIVATE))
        if form is _INTEGER:
            self._words[word] = value
        elif form is _REAL:
            self._reals[word] = value
        elif form is _PRIVATE:
            object.__setattr__(self, name, value)
        elif form is _RECORD:
            self._words[word], self.__dict__[name] = value._address, value
        elif (value.dtype, value.ndim) == form:
            self._words[word : word + 1 + value.ndim] = address_in_memory(value), *value.shape
            self.__dict__[name] = value
        else:
            raise TypeError(f"{name} must be an array of {form[0]} with {form[1]} axes")

    if not TYPE_CHECKING:  # mypy would accept any name
        __setattr__ = _set

    def parts(self) -> dict[str, Any]:
        """Return the arrays and records that have been set."""
        known = vars(self).keys() | self._origin[0].keys()
        return {name: getattr(self, name) for name in self._fields if name in known}

    def seen_as(self, base: "type[Struct]") -> Any:
        """Return a handle with which Python can call a kernel compiled for `base`."""
        return _Handle(self, base._numba_type_)


class _Handle:
    __slots__ = ("_address", "_numba_type_", "_record")

    def __init__(self, record: Struct, kind: StructType) -> None:
        self._record, self._address, self._numba_type_ = record, record._address, kind


@register_model(StructType)
class _StructModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: StructType) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@unbox(StructType)
def _unbox(kind: StructType, record: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(record, "_address")
    pointer = c.builder.bitcast(c.pyapi.long_as_voidptr(address), _WORD.as_pointer())
    c.pyapi.decref(address)
    return NativeValue(pointer)


@infer_getattr
class _FieldTypes(AttributeTemplate):
    key = StructType

    def generic_resolve(self, kind: StructType, name: str) -> Any:
        field = kind.field(name)
        return field and field[1]


def _slot(builder: Any, record: Any, word: int, content: Any) -> Any:
    return builder.bitcast(builder.gep(record, [_WORD(word)]), content.as_pointer())


def array_at(context: Any, builder: Any, kind: Any, data: Any, shape: list[Any]) -> Any:
    """Emit a C array of numba type `kind` around memory that it does not own."""
    strides = [_WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(kind)(context, builder)
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None
    )
    return array._getvalue()


def _load(builder: Any, record: Any, word: int, content: Any, promises: tuple[str, ...]) -> Any:
    """Emit a read of a field. Unless it is fixed, LLVM repeats that after every store."""
    value = builder.load(_slot(builder, record, word, content))
    if "fixed" in promises:
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
    if "natural" in promises:
        value.set_metadata("range", builder.module.add_metadata(_NATURAL))
    return value


@lower_getattr_generic(StructType)
def _get_field(context: Any, builder: Any, owner: Any, record: Any, name: str) -> Any:
    word, kind, promises = owner.field(name)
    if not isinstance(kind, types.Array):
        promises = ("fixed",) if isinstance(kind, StructType) else promises
        return _load(builder, record, word, context.get_value_type(kind), promises)
    lengths = range(word + 1, word + 1 + kind.ndim)
    shape = [_load(builder, record, at, _WORD, ("fixed", "natural")) for at in lengths]
    pointer = context.get_data_type(kind.dtype).as_pointer()
    data = _load(builder, record, word, pointer, ("fixed",))
    return array_at(context, builder, kind, data, shape)


@lower_setattr_generic(StructType)
def _set_field(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    word, kind, promises = signature.args[0].field(name)
    if not isinstance(kind, types.Number) or "fixed" in promises:
        raise TypeError(f"a kernel cannot replace the field {name}")
    value = context.cast(builder, arguments[1], signature.args[1], kind)
    builder.store(value, _slot(builder, arguments[0], word, value.type))


@lower_cast(StructType, StructType)
def _to_base(context: Any, builder: Any, source: Any, target: Any, record: Any) -> Any:
    return record
