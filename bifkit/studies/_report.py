"""The folder that a study writes: figures, their data, computed values and ``report.md``."""

from __future__ import annotations

import inspect
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bifkit.display.spreadsheet import csv_bytes
from bifkit.errors import ArgumentError
from bifkit.folders import make_folder
from bifkit.studies._figure_data import HEADER, figure_rows

_CLAIM_COLUMNS = ("claim of the paper", "computed in this run", "verdict")


@dataclass(frozen=True)
class Claim:
    """A statement of the paper, what this run found, and whether the two agree."""

    text: str
    computed: str
    agrees: bool
    remark: str


class Report:
    """Collects a study's text, figures and checks, in the order of the calls.

    Parameters
    ----------
    folder : Path
        Where the files go. It is created.
    introduction : str
        A title line, then Markdown.

    Attributes
    ----------
    values : dict
        The numbers that were given a key. They are also written to ``values.csv``.
    claims : list of Claim
        Each has ``text``, ``computed``, ``agrees`` and ``remark``.
    """

    def __init__(self, folder: Path, introduction: str) -> None:
        make_folder(folder)
        self.folder = folder
        self.values: dict[str, Any] = {}
        self.claims: list[Claim] = []
        self.figures: list[str] = []
        title, _, self._introduction = introduction.partition("\n")
        self._title = title.rstrip(".")
        self._blocks: list[str | list[Claim]] = []
        self._latex: list[str] = []

    def section(self, title: str, text: str = "") -> None:
        """Start a section, with an optional first paragraph."""
        self._blocks.append(f"## {title}")
        if text:
            self.text(text)

    def text(self, text: str) -> None:
        """Add Markdown. Common indentation is removed."""
        self._blocks.append(inspect.cleandoc(text))

    def derivation(self, *results: Any) -> None:
        """Add the formulas of results of `bifkit.epi`. They also go into ``derivations.tex``."""
        self._blocks += [result._repr_markdown_() for result in results]
        self._latex += [result.to_latex() for result in results]

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        """Add a table. Numbers are printed to 7 digits."""
        self._blocks.append(_markdown_table(header, rows))

    @contextmanager
    def figure(
        self,
        name: str,
        caption: str,
        rows: int = 1,
        columns: int = 1,
        *,
        size: tuple[float, float] | None = None,
        **options: Any,
    ) -> Iterator[Any]:
        """Give Axes to draw on, then write ``name.png``, ``name.pdf`` and ``name.csv``.

        Yields one Axes, or a flat list of them row by row. `size` is in inches, and `options` go to
        ``Figure.subplots``. The CSV file holds every line, bar, scatter and ``pcolormesh`` drawn,
        named by its ``label`` or ``gid``.
        """
        from matplotlib.figure import Figure

        from bifkit.plotting.ticks import use_powers_of_ten

        if name in self.figures:
            raise ArgumentError(f"This report already has a figure named {name!r}.")
        if size is None:
            size = (5.2, 3.7) if rows == columns == 1 else (3.2 * columns + 0.3, 2.8 * rows + 0.2)
        figure = Figure(figsize=size, layout="constrained")
        panels = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
        for ax in panels:
            use_powers_of_ten(ax)
        yield panels[0] if len(panels) == 1 else panels

        figure.savefig(self.folder / f"{name}.png")
        figure.set_layout_engine("none")  # the PDF keeps the PNG's layout, and takes half the time
        figure.savefig(self.folder / f"{name}.pdf", metadata={"CreationDate": None})
        drawn = [ax for ax in figure.axes if ax.get_label() != "<colorbar>"]
        self._write_csv(name, HEADER, figure_rows(drawn))
        self.figures.append(name)
        links = f"[PDF]({name}.pdf), [data]({name}.csv)"
        self._blocks.append(f"![{name}]({name}.png)\n\n{inspect.cleandoc(caption)} ({links})")

    def record(self, key: str, value: ArrayLike) -> Any:
        """Keep a number or a list of numbers under `key`, and return it."""
        if key in self.values:
            raise ArgumentError(f"This report already has a value named {key!r}.")
        self.values[key] = np.asarray(value).tolist()
        return value

    def compare(
        self,
        claim: str,
        printed: str,
        computed: ArrayLike,
        *,
        key: str | None = None,
        tolerance: float | None = None,
        otherwise: str = "",
    ) -> bool:
        """Check numbers that the paper prints, and return whether they agree.

        Parameters
        ----------
        claim : str
            The words that lead up to the numbers, such as ``"The best share is"``.
        printed : str
            The paper's number, or several with commas between, with the paper's digits.
        computed : float or sequence of float
            This run's numbers.
        key : str, optional
            Also `record` the computed numbers under this key.
        tolerance : float, optional
            The largest absolute difference that counts as agreement; it is shown in the report.
            By default the computed number must round, or cut off, to the printed digits.
        otherwise : str
            An explanation, shown only if the numbers disagree.
        """
        theirs = [Decimal(number) for number in printed.split(",")]
        ours = np.atleast_1d(np.asarray(computed, dtype=float))
        if key is not None:
            self.record(key, computed)
        agrees = len(theirs) == len(ours) and all(
            _matches(number, value, tolerance) for number, value in zip(theirs, ours)
        )
        remark = f"within {tolerance:g}" if agrees and tolerance is not None else ""
        shown = f"({printed})" if len(theirs) > 1 else printed
        return self.check(f"{claim} {shown}", computed, agrees, remark=remark, otherwise=otherwise)

    def check(
        self, claim: str, computed: object, holds: object, *, remark: str = "", otherwise: str = ""
    ) -> bool:
        """Check a claim made in words, and return `holds`.

        `computed` is the evidence, as text or numbers, and `holds` a condition worked out from it.
        `remark` is always shown; `otherwise` only if the claim fails.
        """
        agrees = bool(holds)
        remarks = "; ".join(filter(None, ["" if agrees else otherwise, remark]))
        entry = Claim(claim, _cell(computed), agrees, remarks)
        self.claims.append(entry)
        if self._blocks and isinstance(self._blocks[-1], list):
            self._blocks[-1].append(entry)
        else:
            self._blocks.append([entry])
        return agrees

    def summary(self) -> str:
        """Return one line that says what was written and where."""
        return f"{self.folder / 'report.md'}: {len(self.figures)} figures; {self._tally()}"

    def write(self) -> None:
        """Write ``report.md`` and ``values.csv``."""
        parts = [f"# {self._title}", self._introduction.strip(), f"**{self._tally()}.**"]
        for block in self._blocks:
            if isinstance(block, list):
                rows = [(claim.text, claim.computed, _verdict(claim)) for claim in block]
                block = _markdown_table(_CLAIM_COLUMNS, rows)
            parts.append(block)
        text = "\n\n".join(filter(None, parts)) + "\n"
        (self.folder / "report.md").write_text(text, encoding="utf-8")
        if self._latex:
            (self.folder / "derivations.tex").write_text("\n".join(self._latex), encoding="utf-8")
        numbers = (
            (key, index, number)
            for key, value in self.values.items()
            for index, number in enumerate(np.ravel(value).tolist())
        )
        self._write_csv("values", ("key", "index", "value"), numbers)

    def _tally(self) -> str:
        agreeing = sum(claim.agrees for claim in self.claims)
        return f"{agreeing} of the {len(self.claims)} claims checked agree with this run"

    def _write_csv(self, name: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        (self.folder / f"{name}.csv").write_bytes(csv_bytes(header, zip(*rows, strict=True)))


def _matches(printed: Decimal, value: float, tolerance: float | None) -> bool:
    if tolerance is not None:
        return bool(abs(value - float(printed)) <= tolerance)
    last_digit = 10.0 ** int(printed.as_tuple().exponent)
    excess = (value - float(printed)) / last_digit * (-1 if printed < 0 else 1)
    return bool(-0.5 <= excess < 1)


def _verdict(claim: Claim) -> str:
    verdict = "agrees" if claim.agrees else "**does not agree**"
    return f"{verdict}: {claim.remark}" if claim.remark else verdict


def _cell(value: object) -> str:
    if isinstance(value, float | np.floating):
        return f"{value + 0.0:.7g}"  # adding zero turns -0.0 into 0.0
    if isinstance(value, list | tuple | np.ndarray):
        return "(" + ", ".join(_cell(item) for item in np.atleast_1d(value).tolist()) + ")"
    return " ".join(str(value).split())


def _markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(
        "| " + " | ".join(_cell(cell).replace("|", r"\|") for cell in line) + " |" for line in lines
    )
