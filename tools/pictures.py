"""Redraw the pictures of some pages: ``python tools/pictures.py docs/gallery.md``.

A page's Python blocks run in order. A picture right below a block becomes that block's last figure.
"""

import contextlib
import re
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt

BLOCK = re.compile(r"^```python\n(.*?)^```\n(?:\n!\[[^\]]*\]\(([^)]+)\))?", re.M | re.S)


def redraw(page: Path) -> None:
    namespace: dict = {}
    for code, picture in BLOCK.findall(page.read_text(encoding="utf-8")):
        exec(code, namespace)
        if picture:
            plt.gcf().savefig(page.parent / picture, dpi=100)
        plt.close("all")


if __name__ == "__main__":
    plt.switch_backend("agg")
    plt.rcParams["figure.figsize"] = 6.0, 3.8
    pages = [Path(name).resolve() for name in sys.argv[1:]]
    with TemporaryDirectory() as folder, contextlib.chdir(folder):
        for page in pages:
            redraw(page)
