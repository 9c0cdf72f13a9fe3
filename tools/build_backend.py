"""Hatchling's build backend, with the kernels compiled first, so that no first run waits for them.

numba does that, so a build needs no compiler. `BIFKIT_PREBUILT=0` leaves the kernels out.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
import zipfile
from pathlib import Path
from typing import Any

from hatchling import build
from hatchling.build import build_sdist, get_requires_for_build_sdist

__all__ = ["build_sdist", "get_requires_for_build_sdist"]

_ROOT = Path(__file__).resolve().parent.parent
_PREBUILT = _ROOT / "bifkit" / "kernels" / "prebuilt"
_IS_WANTED = os.environ.get("BIFKIT_PREBUILT") != "0"
_PROCESSOR = "from bifkit.kernels.pipeline import portable; print(portable())"


def _dependencies() -> list[str]:
    project = tomllib.loads((_ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    return list(project["dependencies"]) if _IS_WANTED else []


def _python(*arguments: str, **variables: str) -> str:
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA_", "BIFKIT_"))}
    environment |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", **variables}
    command = [sys.executable, "-B", *arguments]
    return subprocess.check_output(
        command, cwd=_ROOT, env=environment, text=True, stderr=subprocess.PIPE
    ).strip()


def _compile_kernels() -> None:
    """Fill the package's folder of kernels. Those that are up to date stay, and the rest go."""
    if not _IS_WANTED:
        return
    with tempfile.TemporaryDirectory() as cache:
        try:
            processor = {"NUMBA_CPU_NAME": _python("-c", _PROCESSOR), "NUMBA_CPU_FEATURES": ""}
            if _PREBUILT.exists():
                shutil.copytree(_PREBUILT, cache, dirs_exist_ok=True)
                for old in Path(cache).iterdir():
                    os.utime(old, (0, 0))  # reading an entry renews its time
            print(_python("-m", "tools.tour", BIFKIT_CACHE_DIR=cache, **processor))
        except subprocess.CalledProcessError as error:
            print(error.stderr, "Some kernels were not compiled. They will be, on first use.")
        shutil.rmtree(_PREBUILT, ignore_errors=True)
        _PREBUILT.mkdir()
        for entry in Path(cache).glob("*.bin"):
            if entry.stat().st_mtime and not entry.name.startswith("model-"):
                shutil.copyfile(entry, _PREBUILT / entry.name)


def get_requires_for_build_wheel(config_settings: Any = None) -> list[str]:
    return [*build.get_requires_for_build_wheel(config_settings), *_dependencies()]


def get_requires_for_build_editable(config_settings: Any = None) -> list[str]:
    return [*build.get_requires_for_build_editable(config_settings), *_dependencies()]


def build_wheel(wheel_directory: str, *arguments: Any, **options: Any) -> str:
    _compile_kernels()
    return build.build_wheel(wheel_directory, *arguments, **options)


def build_editable(wheel_directory: str, *arguments: Any, **options: Any) -> str:
    _compile_kernels()
    return build.build_editable(wheel_directory, *arguments, **options)


# pip asks for the metadata before it builds, and without these would build twice to get it.
def prepare_metadata_for_build_wheel(directory: str, config_settings: Any = None) -> str:
    with (
        tempfile.TemporaryDirectory() as folder,
        zipfile.ZipFile(Path(folder, build.build_wheel(folder, config_settings))) as wheel,
    ):
        names = [name for name in wheel.namelist() if ".dist-info/" in name]
        wheel.extractall(directory, names)
    return names[0].partition("/")[0]


prepare_metadata_for_build_editable = prepare_metadata_for_build_wheel
