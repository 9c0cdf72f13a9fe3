"""Names as matplotlib must be given them, typeset, and never taken for markup."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

from bifkit.model.text.printing import greek_command, name_parts

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKUP = re.compile(r"[$\\`]")  # a name with these is drawn as it is written
_FOR_TEX = str.maketrans(
    {sign: f"\\{sign}" for sign in "#$%&_{}"}
    | {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
)


def plain(name: str) -> str:
    """Escape what matplotlib, or the TeX that it is set to use, would take for markup."""
    # Switching markup off for the artist would not do: a later legend or label is the user's.
    from matplotlib import rcParams

    if rcParams["text.usetex"]:
        return name.translate(_FOR_TEX)
    return name.replace("$", r"\$") if rcParams["text.parse_math"] else name


def typeset(text: str) -> str:
    """Set the names in a text that are Greek or have a subscript: `beta_1` as a paper would."""
    from matplotlib import rcParams

    if _MARKUP.search(text) or not (rcParams["text.usetex"] or rcParams["text.parse_math"]):
        return plain(text)
    return "".join(_symbol(part) or plain(part) for part in re.split(r"(\w+)", text))


def _symbol(name: str) -> str:
    """Return a name as mathematics, if it needs to be. Latin letters stay upright, as in text."""
    stem, subscript = name_parts(name)
    is_letter = len(stem) == 1 and stem.isalpha()
    if not (greek_command(stem) or (is_letter and subscript)):
        return ""
    words = [stem, *subscript.split("_")] if subscript else [stem]
    if not all(greek_command(word) or (word.isascii() and word.isalnum()) for word in words):
        return ""
    first, *others = (
        greek_command(word).strip() or (word if word.isdigit() else rf"\mathrm{{{word}}}")
        for word in words
    )
    return f"${first}_{{{','.join(others)}}}$" if others else f"${first}$"


def legend_entry(name: str) -> str:
    """Return the label of a line. A legend leaves out one that starts with an underscore."""
    return " " * name.startswith("_") + typeset(name)


def name_axes(ax: Axes, x: str, y: str) -> None:
    ax.set(xlabel=typeset(x), ylabel=typeset(y))
