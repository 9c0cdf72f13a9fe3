"""Print the lowest version of each dependency that pyproject.toml admits, as pins for pip."""

import re
import tomllib
from pathlib import Path

EXTRAS_FOR_USERS = ("pandas", "dask")


def pins() -> list[str]:
    text = (Path(__file__).parent.parent / "pyproject.toml").read_text(encoding="utf-8")
    project = tomllib.loads(text)["project"]
    extras = [line for name in EXTRAS_FOR_USERS for line in project["optional-dependencies"][name]]
    requirements = project["dependencies"] + extras
    for line in requirements:
        if not re.fullmatch(r"[\w\[\]-]+>=[\d.]+(;.*)?", line):
            raise SystemExit(f"{line!r} must give a lower bound, and no other.")
    return [line.replace(">=", "==", 1) for line in requirements]


if __name__ == "__main__":
    print(*pins(), sep="\n")
