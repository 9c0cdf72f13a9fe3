"""The file format of saved results: a zip of one JSON document and raw arrays.

docs/files.md describes it. Reading builds only plain data and the classes in a given table.
"""

import io
import json
import math
import os
import zipfile
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np

from bifkit import __version__
from bifkit.errors import BifkitError, FileError
from bifkit.kernels.cache import write_atomically

FORMAT_VERSION = 1
_DOCUMENT = "bifkit.json"
_DTYPES = {"f": "<f8", "c": "<c16", "i": "<i8", "u": "<i8", "b": "|b1"}

Record = dict[str, Any]
PathLike = str | os.PathLike[str]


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
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w") as archive:
            content = _Writer(archive).encode(self)
            header = {"format": "bifkit", "version": FORMAT_VERSION, "written_by": __version__}
            archive.writestr(_DOCUMENT, json.dumps({**header, "content": content}))
        write_file(path, buffer.getvalue())


def write_file(path: PathLike, content: bytes) -> None:
    """Write a user's file atomically, or raise FileError."""
    try:
        write_atomically(Path(path).expanduser(), content)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise FileError(f"Cannot write {path}: {cause}. Choose another path.") from error


class _Writer:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self._objects: dict[int, tuple[int, Saveable]] = {}

    def encode(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float) and not math.isfinite(value):
            return {"float": str(value)}
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, complex):
            return {"complex": self.encode([value.real, value.imag])}
        if isinstance(value, list | tuple):
            return [self.encode(item) for item in value]
        if isinstance(value, np.ndarray):
            return self._encode_array(value)
        if isinstance(value, Saveable):
            if id(value) in self._objects:
                return {"same": self._objects[id(value)][0]}
            record = self.encode(value._to_record())
            self._objects[id(value)] = len(self._objects), value
            return {"class": type(value).__name__, "record": record}
        return {"dict": {key: self.encode(item) for key, item in value.items()}}

    def _encode_array(self, array: np.ndarray) -> Record:
        if array.dtype.kind not in _DTYPES:
            return {"strings": array.ravel().tolist(), "shape": array.shape}
        name, dtype = f"arrays/{len(self._archive.filelist)}", _DTYPES[array.dtype.kind]
        self._archive.writestr(name, array.astype(dtype).tobytes())
        return {"array": name, "dtype": dtype, "shape": array.shape}


class _Reader:
    def __init__(self, archive: zipfile.ZipFile, find: Callable[[str], type[Saveable]]) -> None:
        self._archive, self._find = archive, find
        self._objects: list[Saveable] = []
        self._unread = set(archive.namelist())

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
        if "strings" in value:  # numpy pads every string to the longest
            if len(value["strings"]) * max(map(len, value["strings"]), default=0) > 10**8:
                raise ValueError("it unpacks to an implausible size")
            return np.array(value["strings"], dtype=str).reshape(value["shape"])
        if "array" in value:
            if value["dtype"] not in _DTYPES.values():
                raise ValueError(f"unknown array type {value['dtype']!r}")
            self._unread.remove(value["array"])  # one use each: a small file stays small
            data = np.frombuffer(self._archive.read(value["array"]), value["dtype"])
            return data.reshape(value["shape"]).copy()
        built = self._find(value["class"])._from_record(self.decode(value["record"]))
        self._objects.append(built)
        return built


def read(path: PathLike, find: Callable[[str], type[Saveable]]) -> Saveable:
    """Read a saved file; `find` gives the class of each name in it."""
    try:
        content = Path(path).expanduser().read_bytes()
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise FileError(f"Cannot read {path}: {cause}.") from error
    foreign = f"{path} is not a file that bifkit saved. Model.from_file reads model text."
    if content and not content.startswith(b"PK"):
        raise FileError(foreign)
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if _DOCUMENT not in archive.namelist():
                raise FileError(foreign)
            if sum(member.file_size for member in archive.filelist) > 200 * len(content):
                raise ValueError("it unpacks to an implausible size")
            document = json.loads(archive.read(_DOCUMENT))
            if document["version"] > FORMAT_VERSION:
                raise FileError(
                    f"{path} has format version {document['version']}, from a later bifkit; "
                    f"this one reads up to version {FORMAT_VERSION}. Upgrade bifkit."
                )
            result = _Reader(archive, find).decode(document["content"])
        if not isinstance(result, Saveable):
            raise ValueError("it holds no result")
    except FileError:
        raise
    except Exception as error:  # whatever a damaged record trips over, the cause is the file
        cause = error if isinstance(error, BifkitError | ValueError) else repr(error)
        raise FileError(f"{path} is cut short or damaged ({cause}). Save it again.") from error
    return result
