"""Sparse linear systems with symbols, solved in the order in which an author would."""

from collections.abc import Iterable, Iterator, Mapping

import sympy
from sympy.utilities.iterables import strongly_connected_components

from bifkit.epi.algebra.forms import bounded, tidy
from bifkit.epi.algebra.limits import NoClosedForm
from bifkit.model.symbolic.interpreter import Expr

Entries = Mapping[tuple[int, int], Expr]  # the nonzero ones, by row and column

_LARGEST_LOOP = 8  # unknowns that all depend on each other


def blocks(nodes: Iterable[int], edges: Iterable[tuple[int, int]]) -> list[list[int]]:
    """Return the strongly connected sets, each after those that its rows refer to."""
    nodes = list(nodes)
    inside = [edge for edge in edges if {*edge} <= {*nodes}]
    return [sorted(part) for part in strongly_connected_components((nodes, inside))]


def solved(
    matrix: Entries, right: Mapping[int, Expr], names: Mapping[int, Expr] | None = None
) -> Iterator[tuple[int, Expr]]:
    """Yield the nonzero unknowns of ``matrix x = right``, whose rows are the keys of `right`.

    Each is in terms of the `names` of the earlier ones, or without names written out.
    """
    known: dict[int, Expr] = {}
    for block in blocks(right, matrix):
        sources = [
            sympy.Add(right[i], *(-matrix[i, j] * x for j, x in known.items() if (i, j) in matrix))
            for i in block
        ]
        if all(source == 0 for source in sources):
            continue
        if len(block) > _LARGEST_LOOP:
            raise NoClosedForm(f"{len(block)} states pass individuals to and fro")
        # Placeholders keep sympy from multiplying the entries out.
        holders = {(i, j): sympy.Dummy() for i in block for j in block if (i, j) in matrix}
        meaning = {holder: matrix[place] for place, holder in holders.items()}
        part = sympy.Matrix([[holders.get((i, j), 0) for j in block] for i in block])
        determinant = tidy(bounded(part.det(method="laplace").xreplace(meaning)))
        for row, i in enumerate(block):
            above = [
                part.cofactor(k, row, method="laplace").xreplace(meaning) * source
                for k, source in enumerate(sources)
                if source != 0 and len(block) > 1
            ]
            if (value := tidy(bounded(sympy.Add(*(above or sources)) / determinant))) != 0:
                known[i] = names[i] if names else value
                yield i, value
