"""Tick labels for quantities of any size."""

from __future__ import annotations

import re

from matplotlib.axes import Axes
from matplotlib.ticker import ScalarFormatter

_SUPERSCRIPT = str.maketrans("-−0123456789", "⁻⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class _PowerOfTen(ScalarFormatter):
    """Writes the common factor as ×10⁻³. Matplotlib's way typesets every tick, which is slow."""

    def get_offset(self) -> str:
        text = super().get_offset()
        return re.sub(
            r"^1e([-−]?\d+)", lambda match: "×10" + match[1].translate(_SUPERSCRIPT), text
        )


def use_powers_of_ten(ax: Axes) -> None:
    """Give linear Axes a common factor in place of long rows of zeros."""
    for axis in (ax.xaxis, ax.yaxis):
        formatter = _PowerOfTen()
        formatter.set_powerlimits((-3, 5))
        axis.set_major_formatter(formatter)
        axis.isDefault_majfmt = True  # dates or categories may still bring their own
