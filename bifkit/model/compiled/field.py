"""Functions of state, parameters and time, with their derivatives, as machine code."""

import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from itertools import product
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bifkit.kernels.calls import call_model_on_rows
from bifkit.model.compiled.graph import Graph, Node
from bifkit.model.compiled.llvm_text import function_text
from bifkit.model.compiled.native import NativeFunction

Array = NDArray[Any]
Part = TypeVar("Part")

LARGEST_DENSE = 50  # states; a model from a function that has more uses sparse matrices
LARGEST_DENSE_TEXT = 250  # and one from text, whose dense Jacobian is compiled


class Field(ABC):
    """A function f(t, u, p) from `size` states to `outputs` values.

    Each address is that of ``void f(double t, double *u, double *p, double *out)``, and stays
    valid while the field lives.
    """

    size: int
    outputs: int
    is_large = False  # if so, it has `sparse_linearisation`, and dense matrices are to be avoided

    @property
    @abstractmethod
    def rhs(self) -> int:
        """The address of f."""

    @abstractmethod
    def linearisation(self, free: tuple[int, ...] = ()) -> int:
        """Return the address of the matrix ``[f | df/du | df/dp[free]]``."""

    @abstractmethod
    def form(self, order: int) -> int:
        """Return the address of the derivative of that order in u, applied to directions.

        The `order` directions follow the state in the argument u.
        """

    def kept(self, key: Hashable, make: Callable[[], Part]) -> Part:
        """Return something that is made once from this field, and lives as long as it does."""
        # A weak dictionary would leak a part that holds the field, and its callback drops Ctrl-C.
        parts = vars(self).setdefault("_kept", {})
        return cast(Part, parts[key] if key in parts else parts.setdefault(key, make()))

    def evaluate(self, u: ArrayLike, p: ArrayLike, t: ArrayLike = 0.0) -> Array:
        """Return f; the leading axes of the arguments broadcast."""
        return _call(self.rhs, (self.outputs,), u, p, t)

    def jacobian(
        self, u: ArrayLike, p: ArrayLike, free: tuple[int, ...] = (), t: ArrayLike = 0.0
    ) -> Array:
        """Return ``[df/du | df/dp[free]]``."""
        shape = (self.outputs, 1 + self.size + len(free))
        return _call(self.linearisation(free), shape, u, p, t)[..., 1:]

    def multilinear(self, u: ArrayLike, p: ArrayLike, *vectors: Array, t: ArrayLike = 0.0) -> Array:
        """Return the derivative of order ``len(vectors)`` applied to real or complex vectors."""
        parts = [
            [(1, v.real), (1j, v.imag)] if np.iscomplexobj(v) else [(1, v)]
            for v in map(np.asarray, vectors)
        ]
        total: Any = 0.0
        for choice in product(*parts):
            joined = np.concatenate(np.broadcast_arrays(u, *(v for _, v in choice)), axis=-1)
            value = _call(self.form(len(vectors)), (self.outputs,), joined, p, t)
            total = total + np.prod([factor for factor, _ in choice]) * value
        return np.asarray(total)


def _call(address: int, shape: tuple[int, ...], u: ArrayLike, p: ArrayLike, t: ArrayLike) -> Array:
    arguments = [np.array(a, dtype=float, order="C") for a in (u, p, t)]
    arguments[2] = arguments[2][..., None]
    leads = {array.shape[:-1] for array in arguments} - {()}
    lead = np.broadcast_shapes(*leads) if len(leads) > 1 else next(iter(leads), ())
    out = np.empty(lead + shape)
    if out.size:
        count = math.prod(lead)
        u, p, t = (_rows(array, lead, count) for array in arguments)
        call_model_on_rows(address, t.ravel(), u, p, out.reshape(count, -1))
    return out


def _rows(array: Array, lead: tuple[int, ...], count: int) -> Array:
    """Return an argument as one row that serves all points, or as a row for each."""
    if array.ndim == 1:
        return array[None]
    if array.shape[:-1] != lead:
        array = np.broadcast_to(array, lead + array.shape[-1:]).copy()
    return array.reshape(count, -1)


class SymbolicField(Field):
    """A field given by sympy expressions. Each function is compiled when first asked for."""

    def __init__(
        self,
        expressions: Sequence[Any],
        states: Sequence[Any],
        parameters: Sequence[Any],
        time: Any = None,
    ) -> None:
        self.size, self.outputs = len(states), len(expressions)
        graph = self.graph = Graph()
        known = {time: graph.node("time", 0)}
        known |= {symbol: graph.node("parameter", i) for i, symbol in enumerate(parameters)}
        known |= {symbol: graph.node("state", i) for i, symbol in enumerate(states)}
        self.nodes = [graph.from_sympy(expression, known) for expression in expressions]
        self._functions: dict[Hashable, NativeFunction] = {}
        self._lock = threading.Lock()

    @property
    def is_large(self) -> bool:  # type: ignore[override]
        return self.size > LARGEST_DENSE_TEXT

    def sparse_entries(self, free: tuple[int, ...] = ()) -> tuple[Array, Array, list[Node]]:
        """Return the row, the column and the node of each entry of ``[df/du | df/dp[free]]``.

        They are in the order of the columns.
        """

        def find() -> tuple[Array, Array, list[Node]]:
            with self._lock:
                gradients = enumerate(self._gradients(free))
            entries = sorted((k, i, node) for i, row in gradients for k, node in row.items())
            columns, rows = (np.array([entry[k] for entry in entries], np.int32) for k in (0, 1))
            return rows, columns, [entry[2] for entry in entries]

        return self.kept(("entries", free), find)

    def sparse_linearisation(
        self, u: Array, p: Array, free: tuple[int, ...] = (), t: float = 0.0
    ) -> tuple[Any, Array]:
        """Return df/du in compressed columns, and df/dp[free]."""
        from scipy.sparse import csc_array

        rows, columns, nodes = self.sparse_entries(free)
        values = _call(self._address(("sparse", free), lambda: nodes), (len(nodes),), u, p, t)
        starts = columns.searchsorted(np.arange(self.size + 1)).astype(np.int32)
        slopes, last = np.zeros((self.outputs, len(free))), starts[-1]
        slopes[rows[last:], columns[last:] - self.size] = values[last:]
        return csc_array((values[:last], rows[:last], starts), (self.outputs, self.size)), slopes

    def _gradients(self, free: tuple[int, ...]) -> list[dict[int, Node]]:
        graph = self.graph
        leaves = [graph.node("state", i) for i in range(self.size)]
        leaves += [graph.node("parameter", i) for i in free]
        seeds = {leaf: {column: graph.one} for column, leaf in enumerate(leaves)}
        return graph.differentiate(self.nodes, seeds)

    def _address(self, key: Hashable, outputs: Callable[[], list[Node]]) -> int:
        with self._lock:
            if key not in self._functions:
                self._functions[key] = NativeFunction(function_text(self.graph, outputs()))
            return self._functions[key].address

    @property
    def rhs(self) -> int:
        return self._address("rhs", lambda: self.nodes)

    def linearisation(self, free: tuple[int, ...] = ()) -> int:
        def entries() -> list[Node]:
            zero, width = self.graph.zero, self.size + len(free)
            rows = zip(self.nodes, self._gradients(free), strict=True)
            return [
                entry
                for value, gradient in rows
                for entry in (value, *(gradient.get(k, zero) for k in range(width)))
            ]

        return self._address(free, entries)

    def form(self, order: int) -> int:
        def entries() -> list[Node]:
            graph, nodes, n = self.graph, self.nodes, self.size
            for start in range(n, (order + 1) * n, n):
                seeds = {
                    graph.node("state", i): {0: graph.node("state", start + i)} for i in range(n)
                }
                nodes = [slope.get(0, graph.zero) for slope in graph.differentiate(nodes, seeds)]
            return nodes

        return self._address(order, entries)


class GraphField(SymbolicField):
    """A field given by nodes. It has its own copy of their graph, which it may extend."""

    def __init__(self, graph: Graph, nodes: list[Node], size: int) -> None:
        self.graph = graph.copy()
        self.nodes, self.size, self.outputs = nodes, size, len(nodes)
        self._functions = {}
        self._lock = threading.Lock()
