"""The disk cache of machine code.

An entry is one file, named by a hash of all that its content depends on. It is written
atomically and starts with a checksum, so racing processes and damaged files cost only a
recompilation. A folder that cannot be written is still read, and new entries go to a private
temporary one. Beyond a bound, the entries that were used least recently are deleted.
"""

import contextlib
import hashlib
import itertools
import os
import re
import stat
import sys
import tempfile
from functools import cache
from pathlib import Path

MODEL = "model"  # the label of a model's functions

_CHECKSUM_BYTES = 32
# For kernels, of which a whole set takes 10 MB, and as much again for models: a loop over models
# must not push out the kernels, which cost a thousand times more to make.
_MOST_BYTES = 256 * 2**20
_LEAST_CHARGE = 32 * 2**10  # for one file, so that the folder stays quick to list
_WRITES_PER_EVICTION = 100  # listing a full folder costs as much as compiling a few functions
# Entries and the drafts of killed processes. The user may keep other files in the same folder.
_OWN_FILE = re.compile(r"\w+-[0-9a-f]{32}\.bin|\.[0-9a-f]{16}\.part")
_writes = itertools.count()


def _preferred_folder() -> Path:
    if chosen := os.environ.get("BIFKIT_CACHE_DIR"):
        return Path(chosen)
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or Path.home(), "bifkit", "cache")
    if sys.platform == "darwin":
        return Path.home() / "Library" / "Caches" / "bifkit"
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "bifkit")


def _private_temporary_folder() -> Path:
    user = os.getuid() if hasattr(os, "getuid") else None
    path = Path(tempfile.gettempdir(), f"bifkit-cache-{user}")
    path.mkdir(mode=0o700, exist_ok=True)
    status = path.lstat()
    # The cache holds code that we run, so nobody else may be able to write there.
    is_shared = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    if user is not None and (status.st_uid != user or is_shared):
        raise PermissionError(path)
    return path


@cache
def folder() -> Path | None:
    """Return the first cache folder that can be written, if there is one."""
    for candidate in (_preferred_folder, _private_temporary_folder):
        with contextlib.suppress(OSError, RuntimeError):
            path = candidate()
            path.mkdir(parents=True, exist_ok=True)
            # Not by tempfile, which on Windows tries name after name where it may not write.
            trial = _draft_in(path)
            trial.touch(exist_ok=False)
            trial.unlink()
            return path
    return None


def _draft_in(place: Path) -> Path:
    return place / f".{os.urandom(8).hex()}.part"


def entry_name(label: str, *dependencies: object) -> str:
    """Return the file name of the entry that depends on `dependencies`."""
    return f"{label}-{hashlib.sha256(repr(dependencies).encode()).hexdigest()[:32]}.bin"


def _content(path: Path) -> bytes | None:
    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        return content if hashlib.sha256(content).digest() == checksum else None
    return None


def read(name: str) -> bytes | None:
    """Return an entry's content, or None if it is missing or damaged."""
    for candidate in (folder, _preferred_folder):
        with contextlib.suppress(OSError, RuntimeError):
            if (root := candidate()) is not None and (content := _content(root / name)) is not None:
                with contextlib.suppress(OSError):
                    os.utime(root / name)  # many disks keep no time of access
                return content
    return None


def read_prebuilt(name: str) -> bytes | None:
    """Do the same for the entries that came with the package; see tools/build_backend.py."""
    return _content(Path(__file__).parent / "prebuilt" / name)


def write(name: str, content: bytes) -> None:
    """Store an entry if the disk allows it."""
    if (root := folder()) is not None:
        with contextlib.suppress(OSError):
            if next(_writes) % _WRITES_PER_EVICTION == 0:
                _evict(root)
        with contextlib.suppress(OSError):
            write_atomically(root / name, hashlib.sha256(content).digest() + content)


def _evict(root: Path) -> None:
    """Delete the entries that were used least recently, until the rest are within the bound."""
    files = []
    for name in filter(_OWN_FILE.fullmatch, os.listdir(root)):
        with contextlib.suppress(OSError):  # another process may be evicting too
            status = os.stat(root / name)
            files.append((status.st_mtime_ns, max(status.st_size, _LEAST_CHARGE), name))
    taken = {False: 0, True: 0}
    for _, size, name in sorted(files, reverse=True):
        is_model = name.startswith(f"{MODEL}-")
        taken[is_model] += size
        if taken[is_model] > _MOST_BYTES:
            with contextlib.suppress(OSError):
                (root / name).unlink()


def write_atomically(
    path: Path, content: bytes, *, mode: int | None = None, durable: bool = False
) -> None:
    """Write a file so that a reader sees the old content or the new, never a part.

    If `durable`, that holds after a power cut too. `mode` gives the file's permissions.
    """
    draft = _draft_in(path.parent)
    try:
        with draft.open("xb") as file:
            if mode is not None:
                with contextlib.suppress(OSError):  # some file systems have no permissions
                    draft.chmod(stat.S_IMODE(mode))
            file.write(content)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
