"""The file format of saved results: a zip of one JSON document and raw arrays.

docs/files.md describes it. Reading builds only plain data and the classes in a given table.
"""

import io
import json
import math
import os
import stat
import zipfile
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from bifkit import __version__
from bifkit.errors import BifkitError, FileError
from bifkit.kernels.cache import write_atomically
from bifkit.packing import packed, packed_size, unpacked

FORMAT_VERSION = 2
_DOCUMENT, _PACKED = "bifkit.json", "packed"
_DTYPES = {"f": "<f8", "c": "<c16", "i": "<i8", "u": "<i8", "b": "|b1"}
_MOST_GROWTH = 200  # of a deflated file, so that a small one cannot fill the memory

Record = dict[str, Any]
PathLike = str | os.PathLike[str]
Item = TypeVar("Item")


class Packed(dict[str, Any]):
    """A record whose arrays of numbers are to be compressed, with no loss."""


class Saveable(ABC):
    """An object that can be written to a file and read back by `bifkit.load`."""

    __slots__ = ()

    @abstractmethod
    def _to_record(self) -> Record: ...

    @classmethod
    @abstractmethod
    def _from_record(cls, record: Record) -> Self: ...

    def save(self, path: PathLike) -> None:
        """Write this object, with its model, to one file that `bifkit.load` reads.

        An existing file is replaced only once the new one is whole.
        """
        writer = _Writer()
        header = {"format": "bifkit", "version": FORMAT_VERSION, "written_by": __version__}
        document = json.dumps({**header, "content": writer.encode(self)}).encode()
        members = writer.members | {_DOCUMENT: document}
        if writer.packed:
            members[_PACKED] = b"".join(writer.packed)
        content = _zipped(members, deflate=bool(writer.packed))
        if sum(map(len, members.values())) > _MOST_GROWTH * len(content):
            content = _zipped(members, deflate=False)
        write_file(path, content)


def entry(record: Record, name: str, kind: type[Item]) -> Item:
    """Return a value of a record that was read from a file, or raise ValueError."""
    if not isinstance(value := record.get(name), kind):
        raise ValueError(f"its '{name}' is missing or of the wrong type")
    return value


def array_entry(record: Record, name: str, kind: type, *shape: int | None) -> NDArray[Any]:
    """Return an array of a record, of that element type and shape; None allows any length."""
    array = entry(record, name, np.ndarray)
    is_shaped = array.ndim == len(shape) and all(
        wanted in (None, length) for wanted, length in zip(shape, array.shape)
    )
    if not is_shaped or array.dtype.kind != np.dtype(kind).kind:
        raise ValueError(f"its '{name}' does not fit the rest")
    return array


def write_file(path: PathLike, content: bytes) -> None:
    """Write a user's file atomically, or raise FileError."""
    try:
        target = Path(path).expanduser()
        mode = target.stat().st_mode if target.exists() else None
        if mode is not None and not (stat.S_ISREG(mode) and os.access(target, os.W_OK)):
            # Renaming would destroy a pipe or a device, and override a file's protection.
            target.write_bytes(content)
        else:
            write_atomically(target.resolve(), content, mode=mode, durable=True)
    except (OSError, RuntimeError, TypeError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise FileError(f"Cannot write {path!s:.200}: {cause}. Choose another path.") from error


def _zipped(members: Mapping[str, bytes], deflate: bool) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in members.items():
            member = zipfile.ZipInfo(name)  # undated, so that equal results give equal files
            member.external_attr = 0o644 << 16
            archive.writestr(member, content, zipfile.ZIP_DEFLATED if deflate else None)
    return buffer.getvalue()


class _Writer:
    def __init__(self) -> None:
        self.members: dict[str, bytes] = {}
        self.packed: list[bytes] = []
        self._objects: dict[int, tuple[int, Saveable]] = {}

    def encode(self, value: Any, pack: bool = False) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float) and not math.isfinite(value):
            return {"float": str(value)}
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, complex):
            return {"complex": self.encode([value.real, value.imag])}
        if isinstance(value, list | tuple):
            return [self.encode(item, pack) for item in value]
        if isinstance(value, np.ndarray):
            return self._encode_array(value, pack)
        if isinstance(value, Saveable):
            if id(value) in self._objects:
                return {"same": self._objects[id(value)][0]}
            record = self.encode(value._to_record())
            self._objects[id(value)] = len(self._objects), value
            return {"class": type(value).__name__, "record": record}
        pack = pack or isinstance(value, Packed)
        return {"dict": {key: self.encode(item, pack) for key, item in value.items()}}

    def _encode_array(self, array: np.ndarray, pack: bool) -> Record:
        name, dtype = f"arrays/{len(self.members)}", _DTYPES[array.dtype.kind]
        if pack and array.dtype.kind != "b":
            content, differences = packed(array.astype(dtype))
            self.packed.append(content)
            return {"packed": differences, "dtype": dtype, "shape": array.shape}
        self.members[name] = array.astype(dtype).tobytes()
        return {"array": name, "dtype": dtype, "shape": array.shape}


class _Reader:
    def __init__(self, archive: zipfile.ZipFile, find: Callable[[str], type[Saveable]]) -> None:
        self._archive, self._find = archive, find
        self._objects: list[Saveable] = []
        self._unread = set(archive.namelist())
        self._packed = io.BytesIO(_member(archive, _PACKED) if _PACKED in self._unread else b"")

    def decode(self, value: Any) -> Any:
        if isinstance(value, list):
            return [self.decode(item) for item in value]
        if not isinstance(value, Mapping):
            return value
        if "dict" in value:
            return {key: self.decode(item) for key, item in value["dict"].items()}
        if "float" in value:
            return float(value["float"])
        if "complex" in value:
            return complex(*self.decode(value["complex"]))
        if "same" in value:
            return self._objects[value["same"]]
        if ("array" in value or "packed" in value) and value["dtype"] not in _DTYPES.values():
            raise ValueError(f"unknown array type {value['dtype']!r}")
        if "packed" in value:
            content = self._packed.read(packed_size(value["dtype"], value["shape"]))
            return unpacked(content, value["packed"], value["dtype"], value["shape"])
        if "array" in value:
            self._unread.remove(value["array"])  # one use each: a small file stays small
            data = np.frombuffer(_member(self._archive, value["array"]), value["dtype"])
            return data.reshape(value["shape"]).copy()
        built = self._find(value["class"])._from_record(self.decode(value["record"]))
        self._objects.append(built)
        return built


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    member = archive.getinfo(name)
    # Only these two methods can be held to the size that the member declares.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("it is compressed by an unknown method")
    with archive.open(member) as file:
        return file.read(member.file_size + 1)


def read(path: PathLike, find: Callable[[str], type[Saveable]]) -> Saveable:
    """Read a saved file; `find` gives the class of each name in it."""
    try:
        with Path(path).expanduser().open("rb") as file:
            start = file.read(2)
            content = start + file.read() if b"PK".startswith(start) else None
    except (OSError, RuntimeError, TypeError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise FileError(f"Cannot read {path!s:.200}: {cause}.") from error
    foreign = f"{path} is not a file that bifkit saved. Model.from_file reads model text."
    if content is None:
        raise FileError(foreign)
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if _DOCUMENT not in archive.namelist():
                raise FileError(foreign)
            if sum(member.file_size for member in archive.filelist) > _MOST_GROWTH * len(content):
                raise ValueError("it unpacks to an implausible size")
            document = json.loads(_member(archive, _DOCUMENT))
            if not isinstance(document, dict) or document.get("format") != "bifkit":
                raise FileError(foreign)
            if (version := entry(document, "version", int)) > FORMAT_VERSION:
                raise FileError(
                    f"{path} has format version {version}, from a later bifkit; "
                    f"this one reads up to version {FORMAT_VERSION}. Upgrade bifkit."
                )
            if version < 1:
                raise ValueError(f"there is no format version {version}")
            result = _Reader(archive, find).decode(document["content"])
        if not isinstance(result, Saveable):
            raise ValueError("it holds no result")
    except FileError:
        raise
    except Exception as error:  # whatever a damaged record trips over, the cause is the file
        is_worded = isinstance(error, BifkitError | ValueError)
        cause = f"{error if is_worded else repr(error)!s:.300}"
        raise FileError(f"{path} is cut short or damaged ({cause}). Save it again.") from error
    return result
