"""Mutable records of scalars and arrays that kernels receive as one pointer.

numba's own containers are either copied field by field at each call (named tuples) or slow
to compile (jitclass, StructRef). A subclass appends its fields to its base's, so a kernel
compiled once for the base serves every subclass.
"""

import ctypes
import inspect
from typing import Annotated, Any, ClassVar, get_args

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

_WORD = ir.IntType(64)
_Layout = tuple[tuple[str, int, Any], ...]  # the name, first word and numba type of each field


class StructType(types.Type):
    """The numba type of a `Struct` subclass."""

    def __init__(self, name: str, layout: _Layout) -> None:
        self.layout = layout
        super().__init__(name)

    @property
    def key(self) -> tuple[str, _Layout]:
        return self.name, self.layout

    def field(self, name: str) -> tuple[int, Any] | None:
        return next(((word, kind) for field, word, kind in self.layout if field == name), None)

    def can_convert_to(self, context: Any, other: Any) -> Any:
        if isinstance(other, StructType) and self.layout[: len(other.layout)] == other.layout:
            return Conversion.safe
        return None


class _Field:
    """Keeps a field's Python value and its words in the record in step."""

    def __init__(self, name: str, word: int, kind: Any) -> None:
        self.name, self.word, self.kind = name, word, kind
        self.dtype = np.dtype(kind.dtype.name) if isinstance(kind, types.Array) else None
        self.is_real = kind == types.float64
        self.is_integer = kind == types.int64

    def __get__(self, record: Any, owner: type | None = None) -> Any:
        if record is None:
            return self
        if self.is_real:
            return record._reals[self.word]
        return record._words[self.word] if self.is_integer else record._held[self.name]

    def __set__(self, record: Any, value: Any) -> None:
        if self.is_real:
            record._reals[self.word] = value
            return
        words = record._words
        if self.is_integer:
            words[self.word] = value
            return
        record._held[self.name] = value
        if self.dtype is None:
            words[self.word] = value._address
            return
        if value.dtype != self.dtype or value.ndim != self.kind.ndim:
            raise TypeError(f"{self.name} must be {self.kind}")
        # from_buffer is the quickest way to the address, and insists on a writable C array.
        words[self.word] = ctypes.addressof(_NO_BYTES.from_buffer(value))
        words[self.word + 1 : self.word + 1 + value.ndim] = value.shape


_NO_BYTES = ctypes.c_char * 0


def _words_of(kind: Any) -> int:
    return 1 + kind.ndim if isinstance(kind, types.Array) else 1


def _numba_type(annotation: Any) -> Any:
    if annotation is float:
        return types.float64
    if annotation in (int, bool):
        return types.int64
    return getattr(annotation, "_numba_type_", None) or get_args(annotation)[1]


class Struct:
    """Base of records. Annotate fields as int, bool, float, an array alias or a Struct.

    Scalars start at zero and arrays empty. Kernels may assign scalars and array elements;
    only Python may replace an array. Names that start with `_` are not fields. The module
    must not postpone its annotations.
    """

    _numba_type_: ClassVar[StructType] = StructType("Struct", ())
    _size: ClassVar[int] = 0

    def __init_subclass__(cls) -> None:
        layout = list(cls._numba_type_.layout)
        for name, annotation in inspect.get_annotations(cls).items():
            if not name.startswith("_"):
                kind = _numba_type(annotation)
                layout.append((name, cls._size, kind))
                setattr(cls, name, _Field(name, cls._size, kind))
                cls._size += _words_of(kind)
        cls._numba_type_ = StructType(cls.__name__, tuple(layout))

    def __init__(self, **fields: Any) -> None:
        self._words = (ctypes.c_int64 * self._size)()
        self._reals = (ctypes.c_double * self._size).from_buffer(self._words)
        self._address = ctypes.addressof(self._words)
        self._held: dict[str, Any] = {}
        for name, value in fields.items():
            setattr(self, name, value)

    def seen_as(self, base: "type[Struct]") -> Any:
        """Return a handle with which Python can call a kernel compiled for `base`."""
        return _Handle(self, base._numba_type_)


class _Handle:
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


@lower_getattr_generic(StructType)
def _get_field(context: Any, builder: Any, owner: Any, record: Any, name: str) -> Any:
    word, kind = owner.field(name)
    if not isinstance(kind, types.Array):
        return builder.load(_slot(builder, record, word, context.get_value_type(kind)))
    shape = [builder.load(_slot(builder, record, word + 1 + i, _WORD)) for i in range(kind.ndim)]
    pointer = context.get_data_type(kind.dtype).as_pointer()
    data = builder.load(_slot(builder, record, word, pointer))
    return array_at(context, builder, kind, data, shape)


@lower_setattr_generic(StructType)
def _set_field(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    word, kind = signature.args[0].field(name)
    if not isinstance(kind, types.Number):
        raise TypeError(f"a kernel cannot replace the field {name}")
    value = context.cast(builder, arguments[1], signature.args[1], kind)
    builder.store(value, _slot(builder, arguments[0], word, value.type))


@lower_cast(StructType, StructType)
def _to_base(context: Any, builder: Any, source: Any, target: Any, record: Any) -> Any:
    return record
