"""The disk cache of machine code.

An entry is one file, named by a hash of all that its content depends on. It is written
atomically and starts with a checksum, so racing processes and damaged files cost only a
recompilation. Where no folder can be written, nothing is cached.
"""

import contextlib
import hashlib
import os
import stat
import sys
import tempfile
from functools import cache
from pathlib import Path

_CHECKSUM_BYTES = 32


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
            with tempfile.TemporaryFile(dir=path):
                return path
    return None


def entry_name(label: str, *dependencies: object) -> str:
    """Return the file name of the entry that depends on `dependencies`."""
    return f"{label}-{hashlib.sha256(repr(dependencies).encode()).hexdigest()[:32]}.bin"


def read(name: str) -> bytes | None:
    """Return an entry's content, or None if it is missing or damaged."""
    if (root := folder()) is None:
        return None
    try:
        stored = (root / name).read_bytes()
    except OSError:
        return None
    checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return content if hashlib.sha256(content).digest() == checksum else None


def write(name: str, content: bytes) -> None:
    """Store an entry if the disk allows it."""
    if (root := folder()) is not None:
        with contextlib.suppress(OSError):
            write_atomically(root / name, hashlib.sha256(content).digest() + content)


def write_atomically(
    path: Path, content: bytes, *, mode: int | None = None, durable: bool = False
) -> None:
    """Write a file so that a reader sees the old content or the new, never a part.

    If `durable`, that holds after a power cut too. `mode` gives the file's permissions.
    """
    draft = path.with_name(f".{os.urandom(8).hex()}.part")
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
