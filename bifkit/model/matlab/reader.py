"""Finding the equations in MATLAB code: a function, a script, a MatCont system or loose lines."""

import math
import re
from collections.abc import Callable, Mapping, Sized
from pathlib import Path
from typing import Any

import numpy as np

from bifkit.errors import ModelError
from bifkit.model import values
from bifkit.model.matlab import arrays
from bifkit.model.matlab.arrays import Failure, Matrix, Misfit, OutOfRange, row
from bifkit.model.matlab.expressions import SOLVERS, Frame, Handle, Placed
from bifkit.model.matlab.naming import Equations, transcribed, used_symbols
from bifkit.model.matlab.statements import Interpreter, Solved
from bifkit.model.matlab.symbols import Symbol, Symbols
from bifkit.model.matlab.syntax import File, Function, assigned, parse
from bifkit.model.text import terms
from bifkit.model.text.source import MAX_STATES, Source, neighbour, source_of
from bifkit.model.text.syntax import Node
from bifkit.model.text.terms import Value
from bifkit.model.text.transcript import Reading

MAX_FILES = 30  # of the same folder, which the code calls
_MOST_GUESSES = 24  # at the number of states, where only the sizes of arrays tell it
_OTHER_SOLVERS = re.compile(r"(?m)^[^%\n]*\b(dde23|ddesd|ddensd|ode15i|pdepe|fde12) *\(")
_TIMES = ("t", "time", "~")
_RATE = re.compile(r"d_?(\w+?)_?dt")
_SHORT_RATE = re.compile(r"(\w+?)_?(?:dot|prime)|d_?(\w+)")
_ELEMENTWISE = re.compile(r"[^\d.]\.[*/^]")
_SIGNS = re.compile(
    r"(?m)^[ \t]*function\b|\w\(1\) *=|= *@\("
    r"|\bd\w+dt *=|\bd\w{1,3} *=[^=\n]*; *(%|$)"
)
_COMMENT = re.compile(r"(?m)(^|;)[ \t]*%")
_OWN_EQUATION = re.compile(r"(?:['′’]|/ *dt|\+ *1 *[\])]) *=|->")


def is_matlab(text: str) -> bool:
    """Tell whether a text, which is not in the model language, has the looks of MATLAB."""
    if _OWN_EQUATION.search(re.sub("%.*", "", text)):
        return bool(_ELEMENTWISE.search(text) or _COMMENT.search(text))
    return bool(_SIGNS.search(text) or _ELEMENTWISE.search(text))


def read_matlab(source: Source, params: Any, init: Any, folder: Path | None = None) -> Reading:
    """Read code with the user's `params` and `init`, which may tell the sizes of its arrays."""
    reader = _Reader(parse(source), params, init, folder)
    try:
        return reader.reading()
    except Placed as placed:
        raise placed.error() from None
    except Failure as failure:
        raise source.error(str(failure), reader.start) from None


class _Reader:
    def __init__(self, file: File, params: Any, init: Any, folder: Path | None) -> None:
        self.file, self.folder, self.symbols = file, folder, Symbols(params, file.source)
        self.files: dict[str, File | None] = {}
        self.code = Interpreter(file, self.symbols, self._sibling)
        is_named = isinstance(init, Mapping)
        self.keys = [values.name_of(key, "an entry of init") for key in init] if is_named else []
        is_listed = isinstance(init, Sized) and getattr(init, "ndim", 1) == 1
        self.count = len(init) if is_listed else 0  # a mapping may leave states out
        self.start = 0  # of the function that gives the rates

    def _sibling(self, name: str) -> File | None:
        if self.folder and name not in self.files:
            text = neighbour(self.folder, f"{name}.m")
            self.files[name] = None if text is None else parse(source_of(text, f"{name}.m"))
            if sum(file is not None for file in self.files.values()) > MAX_FILES:
                raise ModelError(f"{self.file.source.name} calls over {MAX_FILES} other files.")
        return self.files.get(name)

    def reading(self) -> Reading:
        code, file = self.code, self.file
        equations = self._equations()
        self.symbols.name_entries_in_order()
        named, origin = code.named_terms, file.source.name
        reading = transcribed(equations, self.symbols, named, self.keys, origin)
        return reading._replace(remarks=tuple(code.remarks))

    def _equations(self) -> Equations:
        code, file = self.code, self.file
        functions = [x for x in file.functions.values() if x.inputs and x.outputs and not x.parent]
        if "fun_eval" in file.functions:
            return self._of_function(file.functions["fun_eval"], is_matcont=True)
        if other := _OTHER_SOLVERS.search(file.source.text):
            message = f"{other[1]} solves no ordinary differential equations in explicit form."
            raise file.source.error(f"{message} bifkit reads only those.", other.start(1))
        has_solver = not SOLVERS.isdisjoint(file.names)
        if not (has_solver or functions) and (loose := self._loose_lines()):
            return loose
        try:
            code.run(file.script)
            if has_solver and not file.script.parts:
                code.enter(next(iter(file.functions.values())), [], 0)
        except Solved as solved:
            return self._of_call(solved)
        if functions:
            timed = (x for x in functions if len(x.inputs) > 1 and {*x.inputs[:2]} & {*_TIMES})
            return self._of_function(next(timed, functions[0]))
        for value in reversed(code.frame.variables.values()):
            if isinstance(value, Handle) and len(inputs := value.node.text.split()) > 1:
                return self._of_handle(value, inputs, [], [])
        if code.first_failure:
            raise code.first_failure
        raise ModelError(
            f"{file.source.name or 'The text'} has no differential equation. It needs a function "
            "dydt = f(t, y), a call of ode45, or lines such as dxdt = ..."
        )

    def _of_call(self, solved: Solved) -> Equations:
        code, handle, source = self.code, solved.handle, self.file.source
        if option := re.search(r"(?im)^[^%\n]*(['\"]mass['\"]|\bMass *=|\.Mass\b)", source.text):
            message = "a mass matrix is not read. Write dydt = M \\ (...) in the function."
            raise source.error(message, option.start(1))
        if re.search(r"(?im)^[^%\n]*['\"]events['\"]", source.text):
            code.remark(*solved.place, "the solver's events are left out.")
        if len(re.findall(rf"(?m)^[^%\n]*\b({'|'.join(SOLVERS)}) *\(", source.text)) > 1:
            code.remark(*solved.place, "this call of a solver is read, and the others are not.")
        starts = arrays.entries(solved.start) if isinstance(solved.start, np.ndarray) else []
        needed = used_symbols(starts, self.symbols)
        if any(self.symbols.value_of(symbol) is None for symbol in needed):
            starts = []
        if not starts and not self.count:
            code.remark(*solved.place, "the start is not known from the file. Give it in init.")
        inputs = handle.node.text.split()
        if handle.node.kind == "handle":
            function = code.function(handle.node.text, handle.frame.file)
            inputs = list(function.inputs) if function else []
        return self._of_handle(handle, ["t", *inputs[1:2], "y"][:2], solved.extras, starts)

    def _of_handle(
        self, handle: Handle, inputs: list[str], extras: list[Any], starts: list[Value]
    ) -> Equations:
        self.start = handle.node.start if handle.frame.file is self.file else 0

        def rates(y: Matrix) -> list[Any]:
            return self.code.invoke(handle, [*_leading(inputs, y), *extras], 1)

        return self._sized(rates, _vector_of(inputs), starts)

    def _of_function(self, function: Function, is_matcont: bool = False) -> Equations:
        code, symbols, inputs = self.code, self.symbols, list(function.inputs)
        self.start = function.body.start
        symbols.source, symbols.start = self.file.source, self.start
        if not inputs:
            raise Failure(f"{function.name} must take the time and the states.")
        names = [x for x in inputs[2:] if x != "varargin"]
        if is_matcont:
            names = [x if x in symbols.given else x.removeprefix("par_") for x in names]
        extras = [symbols.outside(name) for name in names]

        def rates(y: Matrix) -> list[Any]:
            if "nargin" in self.file.names and not is_matcont:  # it may have defaults
                try:
                    return code.enter(function, _leading(inputs, y), 1)
                except Failure:
                    pass
            return code.enter(function, [*_leading(inputs, y), *extras], 1)

        equations = self._sized(rates, "x" if is_matcont else _vector_of(inputs), [])
        is_named_so = any(name.lower().startswith("t") for name in inputs[:2])
        if not is_named_so and terms.TIME in terms.below(equations.rates):
            code.remark(self.file, self.start, f"'{inputs[0]}' is taken as the time, as by ode45.")
        return equations

    def _sized(
        self, rates: Callable[[Matrix], list[Any]], vector: str, starts: list[Value]
    ) -> Equations:
        """Find the number of states: the least for which the code gives as many rates."""
        fixed = len(starts) or self.count * (not self.keys)
        count, errors = fixed or self.count or 1, list[Exception]()
        while True:
            if count > MAX_STATES:
                raise Failure(f"the model is over the limit of {MAX_STATES:,} states.")
            try:
                states, result = self._attempt(rates, vector, count)
                if len(result) == count:
                    break
                errors.append(
                    Failure(f"the function gives {len(result)} rates for {count} states.")
                )
                larger = len(result)
            except (Failure, Placed) as error:
                cause = error.cause if isinstance(error, Placed) else error
                larger = count + isinstance(cause, Misfit)
                if isinstance(cause, OutOfRange) and cause.matrix is self.code.states and not fixed:
                    larger, errors = cause.index, []
                else:
                    errors.append(error)
            if fixed or larger <= count or len(errors) > _MOST_GUESSES:
                raise errors[0 if len(errors) > _MOST_GUESSES else -1]
            count = larger
        if not (fixed or self.count) and _asks_length(self.file, vector):
            message = f"the code may suit any number of states; {count} are taken. init sets that."
            self.code.remark(self.file, self.start, message)
        return Equations(states, result, starts, self.file.source.line_of(self.start))

    def _attempt(
        self, rates: Callable[[Matrix], list[Any]], vector: str, count: int
    ) -> tuple[list[Symbol], list[Value]]:
        code, symbols = self.code, self.symbols
        states = [symbols.symbol((count, k), f"{vector}{k + 1}", None, True) for k in range(count)]
        states[0].name = vector if count == 1 else states[0].name
        code.spend(count, self.file.script)
        code.is_inside, code.states = True, row([state.term for state in states]).T
        code.share_globals()
        before, code.frame = dict(code.globals), Frame(self.file)
        try:
            matrix = code.matrix([*rates(code.states), row([])][0])
            if min(matrix.shape) > 1:
                raise Misfit(f"the rates are a {arrays.size_text(matrix)} matrix, not a vector.")
            result = arrays.entries(matrix)
            self._check_memory(before, result)
        finally:
            code.globals = before
        return states, result

    def _check_memory(self, before: dict[str, Any], rates: list[Value]) -> None:
        """Refuse rates that use what the call before has left in a global."""
        used = used_symbols(rates, self.symbols)
        for name, value in self.code.globals.items():
            old = before[name] if name in before else self.symbols.outside(name)
            if value is not old and isinstance(value, np.ndarray):
                olds = list(old.flat) if isinstance(old, np.ndarray) else []
                if getattr(old, "symbol", None) in used or used_symbols(olds, self.symbols) & used:
                    raise Failure(f"the global '{name}' carries a value from call to call.")

    def _loose_lines(self) -> Equations | None:
        """Read lines such as ``dSdt = ...``, or the body of a function without its first line."""
        script, code, symbols = self.file.script, self.code, self.symbols
        targets = dict.fromkeys(assigned(script))
        indexed = {node.parts[0].text for node in script.walk() if node.kind == "()"}
        computed = {x for line in script.parts if not _is_unpacking(line) for x in assigned(line)}
        read = {x.text for x in script.walk() if x.kind == "name"} - computed
        rates = {found[1]: x for x in targets if (found := _RATE.fullmatch(x))}
        for target in targets:
            found = _SHORT_RATE.fullmatch(target)
            if found and (state := found[1] or found[2]) in read and not _RATE.fullmatch(target):
                rates |= {} if any(map(_RATE.fullmatch, targets)) else {state: target}
        for state, rate in rates.items():
            if state in indexed and state in read:
                return self._of_function(Function("f", ("t", state), (rate,), script, self.file))
        if not rates:
            return None
        states = [symbols.symbol(("state", name), name) for name in rates]
        code.frame.variables = {state.name: row([state.term]) for state in states}
        code.frame.variables.setdefault("t", row([terms.TIME]))
        code.frame.variables |= {
            x: symbols.outside(x) for x in symbols.given if x in read - {*rates}
        }
        code.is_inside = True
        starts: dict[str, Value] = dict.fromkeys(rates, math.nan)
        body = [x for x in script.parts if not self._starts_a_state(x, starts)]
        code.follow(script._replace(parts=tuple(body)), frozenset(rates.values()))
        result = []
        for name in rates.values():
            value = code.frame.variables.get(name)
            if value is None or (value := code.matrix(value)).size != 1:
                raise Failure(f"'{name}' must be one number.")
            result.append(value.item())
        return Equations(states, result, list(starts.values()), 1)

    def _starts_a_state(self, line: Node, starts: dict[str, Value]) -> bool:
        """Tell ``S = 990``, whose value is noted, and ``S = y(1)`` from other lines."""
        if (
            line.kind != "assign"
            or line.parts[0].kind != "name"
            or line.parts[0].text not in starts
        ):
            return False
        if all(node.kind != "name" for node in line.parts[-1].walk()):
            start = self.code.matrix(self.code.value(line.parts[-1]))
            starts[line.parts[0].text] = start.item() if start.size == 1 else math.nan
            return True
        return _is_unpacking(line)


def _is_unpacking(line: Node) -> bool:
    return [node.kind for node in line.walk()] == ["assign", "name", "()", "name", "number"]


def _vector_of(inputs: list[str]) -> str:
    name = inputs[0] if len(inputs) == 1 or inputs[1] in _TIMES[:2] else inputs[1]
    return "y" if name in ("~", "varargin") else name


def _leading(inputs: list[str], y: Matrix) -> list[Matrix]:
    """Return the time and the states in the function's order; Octave's lsode has them reversed."""
    time = row([terms.TIME])
    return [y] if len(inputs) == 1 else [y, time] if inputs[1] in _TIMES[:2] else [time, y]


def _asks_length(file: File, vector: str) -> bool:
    return bool(re.search(rf"\b(length|numel)\( *{vector} *\)(?! *, *1\))", file.source.text))
