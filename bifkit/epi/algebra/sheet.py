"""A page of formulas, with short names for what is repeated or too wide."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import count
from typing import Any, NamedTuple

import sympy

from bifkit.epi.algebra.forms import unstacked
from bifkit.epi.algebra.latex import Printer, number_latex, symbol_latex, width
from bifkit.model.symbolic.interpreter import Expr

LINE = 54.0  # the widest right side, in letters
_MOST_COLUMNS = 10  # of a matrix in amsmath
_MOST_UNBROKEN = 8  # rows of a display that stays on one page
_COLUMN_GAP = 2.0
_LONG_SUM = 3  # terms: a shorter sum is named only if it is the rate at which a state is left
_RATE_LETTERS, _PART_LETTERS = "kqcmhzy", "ABCDGMQ"


class Line(NamedTuple):
    """``left = right = value``. The left side is LaTeX; the right is sympy, LaTeX or None."""

    left: str
    right: Any
    value: float | None = None


class Shorthand:
    """The short names of one model's formulas.

    `own` has the model's names for expressions, and `taken` all its names.
    """

    def __init__(self, own: Mapping[Expr, Expr], taken: Collection[str]) -> None:
        self._own, self._taken = own, taken
        self._names: dict[Expr, Expr] = {}  # by the expression written out
        self.meanings: dict[Expr, Expr] = {}  # in terms of the earlier names

    def copy(self) -> Shorthand:
        other = Shorthand(self._own, self._taken)
        other._names, other.meanings = dict(self._names), dict(self.meanings)
        return other

    def name_repeats(self, expressions: Iterable[Expr], exits: Sequence[Expr] = ()) -> None:
        """Name the sums of positive terms that occur twice. `exits` are a matrix's diagonal."""
        counts = Counter(
            node for x in expressions for node in sympy.postorder_traversal(x) if node.is_Add
        )
        for node in dict.fromkeys([*(x for x in counts if x in self._own), *exits, *counts]):
            is_plain = all(term.as_coeff_Mul()[0] > 0 for term in node.args)
            is_long = len(node.args) >= _LONG_SUM or node in exits
            is_wanted = node in self._own or (counts[node] > 1 and is_plain and is_long)
            if is_wanted and node not in self._names:
                name = self._own.get(node) or self._unused(_RATE_LETTERS)
                self.meanings[name], self._names[node] = self.applied(node), name

    def applied(self, expression: Expr) -> Expr:
        losses = {-node: -name for node, name in self._names.items()}
        return expression.xreplace(losses | self._names)

    def shown(self, expression: Expr) -> Expr:
        """Return the expression with its names, also within longer sums, and in one fraction."""
        if (named := self.applied(unstacked(self.applied(expression)))).has(sympy.Max):
            return named  # which would be evaluated, slowly, if it were built again
        return named.replace(lambda node: node.is_Add, self._with_named_terms)

    def _with_named_terms(self, total: Expr) -> Expr:
        for node in sorted(self._names, key=lambda node: -len(node.args)):
            if total.is_Add and {*node.args} < {*total.args}:
                total += self._names[node] - node
        return total

    def skip_letters(self) -> None:
        """Leave the first letters to another sheet, which may stand in the same document."""
        first = [self._unused(letters).name for letters in (_RATE_LETTERS, _PART_LETTERS)]
        self._taken = [*self._taken, *first]

    def part(self, expression: Expr) -> Expr:
        """Return a name for a part that is too wide to stand in its place."""
        known = (name for name, meaning in self.meanings.items() if meaning == expression)
        name = next(known, None) or self._unused(_PART_LETTERS)
        self.meanings[name] = expression
        return name

    def _unused(self, letters: str) -> Expr:
        """Return the next name in a letter that the model does not use, or not with a number."""
        stems = {re.sub(r"_?\d*$", "", name) for name in self._taken}
        letter = next((x for x in letters if x not in stems), letters[0])
        used = {symbol_latex(str(name)) for name in (*self._taken, *self.meanings)}
        names = (f"{letter}_{k}" for k in count(1))
        return sympy.Symbol(next(name for name in names if symbol_latex(name) not in used))


class Sheet:
    """Sentences, each followed by its formulas and by the names that are new in them."""

    def __init__(self, shorthand: Shorthand, states: Collection[str]) -> None:
        self._shorthand, self._printer = shorthand.copy(), Printer(states)
        self._explained: set[Expr] = set()
        self._paragraphs: list[tuple[str, list[str]]] = []

    def add(self, sentence: str, lines: Iterable[Line] = ()) -> None:
        self._new: list[Expr] = []
        self._paragraphs.append((sentence, [row for line in lines for row in self._rows(line)]))
        rows: dict[Expr, list[str]] = {}
        for name in self._new:  # which grows meanwhile
            meaning = self._shorthand.meanings[name]
            rows[name] = self._equation(Line(symbol_latex(name.name), meaning))
        if rows:
            names = [name for name in self._shorthand.meanings if name in rows]
            self._paragraphs.append(("where", [row for name in names for row in rows[name]]))

    def _rows(self, line: Line) -> list[str]:
        if isinstance(line.right, sympy.MatrixBase):
            return self._matrix(line.left, line.right.applyfunc(self._shorthand.shown))
        if isinstance(line.right, sympy.Basic):
            return self._equation(line._replace(right=self._shorthand.shown(line.right)))
        sides = [line.right, None if line.value is None else number_latex(line.value)]
        return [f"{line.left} &= {' = '.join(filter(None, sides))}"]

    def _equation(self, line: Line) -> list[str]:
        terms = [self._narrowed(term, LINE) for term in self._printer.terms(line.right)]
        self._note(terms)
        groups: list[list[Expr]] = [[]]
        for term in terms:
            if groups[-1] and width(sympy.Add(*groups[-1], term)) > LINE:
                groups.append([])
            groups[-1].append(term)
        first, *others = map(self._printer.joined, groups)
        rows = [f"{line.left} &= {first.removeprefix('+ ')}", *(rf"&\quad {x}" for x in others)]
        if line.value is not None and not line.right.is_Number:
            number = rf"\approx {number_latex(line.value)}"
            if others or width(line.right) > LINE * 2 / 3:
                return [*rows, f"&{number}"]
            rows[-1] += f" {number}"
        return rows

    def _narrowed(self, term: Expr, room: float) -> Expr:
        """Name the widest parts of a term until it fits."""
        while width(term) > room and (parts := list(_nameable(term))):
            widest = max(parts, key=width)
            term = term.xreplace({widest: self._shorthand.part(widest)})
        return term

    def _matrix(self, left: str, matrix: Any) -> list[str]:
        entries = matrix.todok()
        if matrix.shape == (1, 1):
            return self._equation(Line(left, matrix[0]))
        if matrix.cols > _MOST_COLUMNS:
            lines = (
                Line(f"{left}_{{{i + 1},{j + 1}}}", x) for (i, j), x in sorted(entries.items())
            )
            return [row for line in lines for row in self._equation(line)]
        matrix = matrix.as_mutable()
        while entries and _matrix_width(matrix) > LINE:
            widest = max(entries.values(), key=width)
            for place in sorted(place for place, x in entries.items() if x == widest):
                sign = -1 if entries.pop(place).as_coeff_Mul()[0] < 0 else 1
                if not (sign * widest).is_Atom:
                    matrix[place] = sign * self._shorthand.part(sign * widest)
        self._note(matrix)
        rows = [" & ".join(map(self._printer.doprint, row)) for row in matrix.tolist()]
        return [rf"{left} &= \begin{{pmatrix}} " + r" \\ ".join(rows) + r" \end{pmatrix}"]

    def _note(self, expressions: Iterable[Expr]) -> None:
        used = set().union(*(x.free_symbols for x in expressions)) - self._explained
        self._new += [name for name in self._shorthand.meanings if name in used]
        self._explained |= used

    def latex(self) -> str:
        """Return text and displays for the body of a document that uses amsmath."""
        return self._text("\\begin{align*}\n", "\n\\end{align*}", "\n", r"\displaybreak[0]") + "\n"

    def markdown(self) -> str:
        return self._text("$$\n\\begin{aligned}\n", "\n\\end{aligned}\n$$", "\n\n")

    def _text(self, opening: str, closing: str, gap: str, page_break: str = "") -> str:
        parts = []
        for sentence, rows in self._paragraphs:
            end = f" {page_break * (len(rows) > _MOST_UNBROKEN)}\\\\\n"
            parts += [sentence] + [opening + end.join(rows) + closing] * bool(rows)
        return gap.join(parts)


def _nameable(term: Expr) -> Iterator[Expr]:
    """Yield the outermost sums within a term, and the arguments of its functions."""
    for part in term.args:
        if part.is_Add or (isinstance(term, sympy.Max) and part.args):
            yield part
        else:
            yield from _nameable(part)


def _matrix_width(matrix: Any) -> float:
    return sum(max(map(width, column)) + _COLUMN_GAP for column in matrix.T.tolist())
