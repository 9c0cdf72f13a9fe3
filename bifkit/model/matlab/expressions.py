"""The values of MATLAB's expressions: matrices of terms, strings, structs, cells and handles."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from bifkit.errors import ModelError
from bifkit.model.matlab import arrays, library
from bifkit.model.matlab.arrays import Failure, Index, Mask, Matrix, row
from bifkit.model.matlab.symbols import Outside, Symbols
from bifkit.model.matlab.syntax import File
from bifkit.model.text import terms
from bifkit.model.text.syntax import Node

MAX_OPERATIONS = 600_000
MAX_DEPTH = 120  # of expressions and blocks, through all calls; Python's stack holds it
_FUNCTION_COST = 10  # operations for each entry: a function of a number goes through sympy


class Broken(NamedTuple):
    """The value of a variable whose statement failed. Only its use is an error."""

    error: "Placed"
    is_constant: bool = False  # it stands before the solver's call, so `params` may give it


class Placed(Exception):
    """A failure, with its place."""

    def __init__(self, cause: Failure, file: File, start: int) -> None:
        self.cause, self.file, self.start = cause, file, start

    def error(self) -> ModelError:
        return self.file.source.error(str(self.cause), self.start)


@dataclass(eq=False)
class Frame:
    """The variables of one call. It also sees those of `outer`."""

    file: File
    name: str = ""
    variables: dict[str, Any] = field(default_factory=dict)
    outer: "Frame | None" = None
    globals: set[str] = field(default_factory=set)
    counters: frozenset[str] = frozenset()  # variables whose first value is no parameter
    guards: list[terms.Value] = field(default_factory=list)  # the conditions of the open branches
    loops: list[int] = field(default_factory=list)  # for each open loop, the guards outside it
    exits: list[tuple[terms.Value, dict[str, Any]]] = field(default_factory=list)

    def get(self, name: str) -> Any:
        return self.variables.get(name, self.outer.get(name) if self.outer else None)


@dataclass(eq=False)
class Handle:
    """A "handle" or "lambda" node, with the variables that it sees."""

    node: Node
    frame: Frame


class Evaluator(ABC):
    def __init__(self, file: File, symbols: Symbols) -> None:
        self.frame, self.symbols = Frame(file), symbols
        self.operations = self.depth = 0
        self.is_inside = False  # the function of the rates, as against the code that sets it up
        self._lengths: list[Any] = []  # what `end` stands for in each open index

    @abstractmethod
    def call(self, name: str, arguments: list[Any], count: int) -> list[Any] | None:
        """Return `count` results of a function of the user's, or None if there is no such."""

    @abstractmethod
    def solve(self, arguments: tuple[Node, ...]) -> None:
        """Meet a call of ode45 or its like."""

    def spend(self, operations: int, node: Node) -> None:
        self.operations += operations
        if self.operations > MAX_OPERATIONS or self.depth > MAX_DEPTH:
            raise self.frame.file.source.error(
                f"with its loops and calls written out, the code is over the limit of "
                f"{MAX_OPERATIONS:,} operations or {MAX_DEPTH} levels.",
                node.start,
            )

    def results(self, node: Node, count: int = 1) -> list[Any]:
        """Return the values of an expression. A call or ``c{:}`` may have several, or none."""
        self.depth += 1
        try:
            self.spend(1, node)
            if node.kind in ("name", "()", "{}"):
                return self._reference(node, count)
            return [self._plain(node)]
        except Failure as error:
            raise Placed(error, self.frame.file, node.start) from None
        finally:
            self.depth -= 1

    def value(self, node: Node) -> Any:
        if not (results := self.results(node)):
            raise Failure("this has no value.")
        return results[0]

    def listed(self, nodes: tuple[Node, ...]) -> list[Any]:
        return [x for node in nodes for x in self.results(node)[: None if node.kind == "{}" else 1]]

    def matrix(self, value: Any) -> Matrix:
        if isinstance(value, Broken):
            raise value.error
        if isinstance(value, Outside):
            return row([value.symbol.term])
        if not isinstance(value, np.ndarray):
            raise Failure("a number is needed here, not a string, struct, cell or function.")
        return value

    def numbers(self, value: Any, node: Node) -> Matrix:
        matrix = self.matrix(value)
        self.spend(sum(1 for _ in terms.below(matrix.flat)) * matrix.size, node)
        return self.symbols.numbers(matrix)

    def _plain(self, node: Node) -> Any:
        parts, frame = node.parts, self.frame
        match node.kind:
            case "number":
                return row([float(node.text)])
            case "string":
                return node.text[1:-1]
            case "group":
                return self.value(parts[0])
            case "chain":
                return self._chain(node)
            case "signed":
                result = self.matrix(self.value(parts[0]))
                for sign in node.text.replace("+", "")[::-1]:
                    self.spend(result.size, node)
                    apply = arrays.each if sign == "-" else arrays.logical
                    result = apply(terms.negate if sign == "-" else terms.deny, result)
                return result
            case "range":
                return self._range(node)
            case "matrix":
                rows = [[self.matrix(x) for x in self.listed(line.parts)] for line in parts]
                self.spend(sum(x.size for line in rows for x in line) // 10, node)
                return arrays.joined([arrays.joined(line, 1) for line in rows], 0)
            case "cell":
                if len(parts) > 1 and any(len(line.parts) > 1 for line in parts):
                    raise Failure("only a row or a column of cells is read.")
                return [x for line in parts for x in self.listed(line.parts)]
            case "field":
                return self.field(self.value(parts[0]), node.text)
            case "handle":
                return Handle(node, frame)
            case "lambda":
                self.spend(len(frame.variables) // 10, node)
                return Handle(node, Frame(frame.file, frame.name, {**frame.variables}, frame.outer))
            case "last" if self._lengths and self._lengths[-1] is not None:
                return row([float(self._lengths[-1])])
        raise Failure("'end' and ':' need an array of known size. If it is a parameter, give it.")

    def _chain(self, node: Node) -> Matrix:
        result = self.matrix(self.value(node.parts[0]))
        for sign, operand in zip(node.parts[1::2], node.parts[2::2]):
            if sign.text in ("&&", "||") and arrays.entries(result) == [float(sign.text == "||")]:
                break
            other = self.matrix(self.value(operand))
            self.spend(min(arrays.cost(sign.text, result, other), MAX_OPERATIONS), node)
            result = arrays.OPERATORS[sign.text](result, other)
        return result

    def _range(self, node: Node) -> Matrix:
        numbers = [x for part in node.parts for x in self.numbers(self.value(part), node).flat]
        if len(numbers) != len(node.parts) or len(numbers) > 3:
            raise Failure("a range is written first:last or first:step:last.")
        first, step, last = numbers if len(numbers) == 3 else (numbers[0], 1.0, numbers[1])
        steps = (last - first) / step if step else -1.0
        if not abs(steps) < 1e9:
            raise Failure("this range has no end.")
        count = max(math.floor(steps + 1e-10) + 1, 0)  # rounding must not drop the last point
        arrays.checked_size(count)
        self.spend(count // 10, node)
        return row([first + k * step for k in range(count)])

    def field(self, whole: Any, name: str) -> Any:
        if isinstance(whole, Outside):
            return self.symbols.part(whole, name)
        if isinstance(whole, dict) and name not in whole and "" in whole:
            return self.field(whole[""], name)  # a struct from outside, to which the code added
        if not isinstance(whole, dict) or name not in whole:
            raise Failure(f"there is no field '{name}'.")
        return self._sound(name, whole[name])

    def _sound(self, name: str, value: Any) -> Any:
        if not isinstance(value, Broken):
            return value
        error = value.error
        if value.is_constant and name in self.symbols.given:
            return self.symbols.outside(name)
        if value.is_constant and self.is_inside:
            cause = f"unknown name '{name}', since {error.cause} Or give it a value in params."
            raise Placed(Failure(cause), error.file, error.start)
        raise error

    def _reference(self, node: Node, count: int) -> list[Any]:
        head, arguments = (node, ()) if node.kind == "name" else (node.parts[0], node.parts[1:])
        if head.kind != "name":
            whole = self.value(head)
        elif (whole := self.frame.get(head.text)) is not None:
            whole = self._sound(head.text, whole)
        elif node.kind == "{}":
            whole = self.symbols.outside(head.text)
        else:
            return self._undefined(head.text, node, count)
        if node.kind == "name":
            return [whole]
        if isinstance(whole, Handle):
            return self.invoke(whole, self.listed(arguments), count)
        return self._part(whole, node, count)

    def _undefined(self, name: str, node: Node, count: int) -> list[Any]:
        arguments = node.parts[1:]
        if name in SOLVERS:
            self.solve(arguments)
        if not arguments and name in library.CONSTANTS:
            constant = row([library.CONSTANTS[name]])
            return [constant.view(Mask) if name in ("true", "false") else constant]
        if not arguments and name not in _RANDOM:
            results = self.call(name, [], count)
            return [self.symbols.outside(name)] if results is None else results
        if name in self.symbols.given and name not in library.FUNCTIONS:
            return self._part(self.symbols.outside(name), node, count)
        return self.named(name, self.listed(arguments), count, node)

    def _part(self, whole: Any, node: Node, count: int) -> list[Any]:
        try:
            indices = self.indices(whole, node)
        except Failure as error:
            if not isinstance(whole, Outside):
                raise
            name = whole.symbol.name
            raise Failure(f"'{name}' is no function here, and a product needs *: {error}") from None
        if isinstance(whole, np.ndarray) and node.kind == "()":
            result = arrays.picked(whole, indices)
            self.spend((whole.size + result.size) // 100, node)
            return [result]
        if isinstance(whole, Outside) and len(indices) == 1:
            if indices[0] is None and node.kind == "{}" and count > 1:
                indices = [np.arange(count)]
            if indices[0] is not None:
                self.spend(indices[0].size, node)
                parts = [self.symbols.part(whole, int(k) + 1) for k in indices[0].flat]
                if node.kind == "{}" or len(parts) == 1:
                    return parts
                return [arrays.joined([self.matrix(part) for part in parts], 0)]
        if isinstance(whole, Outside):
            name = whole.symbol.name
            raise Failure(f"the size of '{name}' is not known. Give it as an array in params.")
        if isinstance(whole, list) and node.kind == "{}" and len(indices) == 1:
            places = range(len(whole)) if indices[0] is None else indices[0].ravel().tolist()
            self.spend(len(places), node)
            if max(places, default=-1) < len(whole):
                return [whole[k] for k in places]
        raise Failure("this index does not fit the value.")

    def indices(self, whole: Any, node: Node) -> list[Index]:
        return [
            None if part.kind == "all" else self.index(self.index_value(whole, node, k), part)
            for k, part in enumerate(node.parts[1:])
        ]

    def index_value(self, whole: Any, node: Node, k: int) -> Matrix:
        length = len(whole) if isinstance(whole, list) else None
        if isinstance(whole, np.ndarray):
            length = whole.size if len(node.parts) == 2 else (*whole.shape, 1)[min(k, 2)]
        self._lengths.append(length)
        try:
            return self.matrix(self.value(node.parts[k + 1]))
        finally:
            self._lengths.pop()

    def index(self, value: Matrix, node: Node) -> Index:
        self.spend(value.size // 10, node)
        numbers = np.array(library.whole(self.numbers(value, node)), dtype=np.intp)
        if isinstance(value, Mask):
            return np.flatnonzero(numbers).reshape((1, -1) if len(value) == 1 else (-1, 1))
        if (numbers < 1).any():
            raise Failure("an index must be at least 1.")
        return (numbers - 1).reshape(value.shape, order="F")

    def invoke(self, handle: Handle, arguments: list[Any], count: int) -> list[Any]:
        node, caller, home = handle.node, self.frame, handle.frame
        names = node.text.split()
        if node.kind == "lambda" and len(arguments) > len(names):
            raise Failure(f"this function takes {len(names)} arguments, not {len(arguments)}.")
        self.frame = Frame(home.file, "", {}, home)
        self.depth += 1
        try:
            self.spend(1, node)
            if node.kind == "handle":
                return self.named(node.text, arguments, count, node)
            arguments = arguments + [self.symbols.outside(x) for x in names[len(arguments) :]]
            self.frame.variables = dict(zip(names, arguments))
            return self.results(node.parts[0], count)
        finally:
            self.frame = caller
            self.depth -= 1

    def named(self, name: str, arguments: list[Any], count: int, node: Node) -> list[Any]:
        """Call a function by its name."""
        if (results := self.call(name, arguments, count)) is not None:
            return results
        match name, arguments:
            case "deal", _:
                return arguments * count if len(arguments) == 1 else arguments
            case "feval", [Handle() as handle, *rest]:
                return self.invoke(handle, rest, count)
            case "num2cell", [Outside() as whole]:
                return [whole]
            case "num2cell", [np.ndarray() as whole]:
                return [[row([x]) for x in arrays.entries(whole)]]
            case "strcmp", [str(a), str(b)]:
                return [row([float(a == b)])]
            case "struct", _ if all(isinstance(key, str) for key in arguments[::2]):
                pairs = zip(arguments[::2], arguments[1::2])
                return [{key: self.as_parameters(key, item, node) for key, item in pairs}]
        if name in _RANDOM:
            raise Failure(f"{name} draws random numbers, so these are no differential equations.")
        if name not in library.FUNCTIONS:
            raise Failure(f"the function '{name}' is not in this file or its folder, or not read.")
        if name in library.MEASURES and arguments and isinstance(arguments[0], Outside):
            unknown = arguments[0].symbol.name
            raise Failure(f"the size of '{unknown}' is not known. Give it as an array in params.")
        return self._library(name, [self.matrix(x) for x in arguments], count, node)

    def _library(self, name: str, matrices: list[Matrix], count: int, node: Node) -> list[Any]:
        numeric = library.NUMERIC.get(name, slice(0))
        matrices[numeric] = [self.numbers(x, node) for x in matrices[numeric]]
        if name not in library.MEASURES:
            weight = 1 if name in library.NUMERIC else _FUNCTION_COST
            self.spend(weight * sum(x.size for x in matrices), node)
        try:
            result = library.FUNCTIONS[name](*matrices)
        except (TypeError, ValueError):  # from the number or the sizes of the arguments
            result = None
        if result is None or result.ndim != 2:
            raise Failure(f"{name} is not read with these arguments.")
        self.spend(result.size // 2, node)
        return [row([x]) for x in result.flat] if name == "size" and count > 1 else [result]

    def as_parameters(self, name: str, value: Any, node: Node) -> Any:
        """Make parameters of a number or a vector of numbers that is given a name."""
        if not isinstance(value, np.ndarray) or isinstance(value, Mask):
            return value
        if not all(isinstance(x, float) and math.isfinite(x) for x in value.flat):
            return value
        if self.symbols.is_compound(name):
            given = self.symbols.outside(name)
            is_turned = (
                isinstance(given, np.ndarray)
                and given.shape == value.shape[::-1]
                and 1 in value.shape
            )
            return given.T if is_turned else given
        if 1 not in value.shape or value.size > _LONGEST_VECTOR:
            return value
        return self.symbols.parameters((self.frame.file, node.start, name), name, value)


SOLVERS = frozenset(f"ode{x}" for x in ["45", "23", "113", "78", "89", "15s", "23s", "23t", "23tb"])
_RANDOM = ("rand", "randn", "randi", "normrnd", "poissrnd")
_LONGEST_VECTOR = 200  # a longer one is data
