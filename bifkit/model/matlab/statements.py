"""Following MATLAB's statements: assignments, both ways of a condition, loops and calls.

A statement that cannot be followed spoils only the variables that it sets. So the plots and
printing around the equations need not be understood.
"""

import re
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from bifkit.model.matlab import arrays, library
from bifkit.model.matlab.arrays import Failure, Mask, Misfit, OutOfRange, row
from bifkit.model.matlab.expressions import SOLVERS, Broken, Evaluator, Frame, Handle, Placed
from bifkit.model.matlab.symbols import Outside, Symbols
from bifkit.model.matlab.syntax import File, Function, assigned
from bifkit.model.text import terms
from bifkit.model.text.syntax import Node
from bifkit.model.text.terms import Term, Value

_MADE = ("zeros", "ones", "eye", "linspace", "nargin", *library.MEASURES)
_RATE = re.compile(r"d\w+dt")
_JUMPS = ("return", "break", "continue")
_UNSEEN = ("load", "eval", "evalin", "assignin", "run")  # they set variables that no line names
_IDLE = re.compile(r"cl(c|f|a|ear\w*|ose)|figure|tic|toc|hold|grid|box|format|pause|drawnow|shg")


class Solved(Exception):
    """The code has come to its call of a solver."""

    def __init__(
        self, handle: Handle, start: Any, extras: list[Any], place: tuple[File, int]
    ) -> None:
        self.handle, self.start, self.extras, self.place = handle, start, extras, place


class Interpreter(Evaluator):
    """`sibling` returns the file of a name in the same folder, if there is one."""

    def __init__(self, file: File, symbols: Symbols, sibling: Callable[[str], File | None]) -> None:
        super().__init__(file, symbols)
        self._sibling = sibling
        self.globals: dict[str, Any] = {}
        self.named_terms: dict[Term, str] = {}
        self.remarks: dict[str, None] = {}
        self.states: Any = None
        self.first_failure: Placed | None = None
        self._calls = 0  # the user's functions that are open

    def remark(self, file: File, start: int, message: str) -> None:
        place = f"{file.source.name or 'The text'}, line {file.source.line_of(start)}"
        self.remarks[f"{place}: {message}"] = None

    def follow(self, body: Node, results: frozenset[str] = frozenset()) -> str:
        """Run the body of a function or script. Its `results` are no parameters, even if 0."""
        self.frame.counters |= _counters(body) | results
        ending = self.run(body)
        self.note_names(self.frame.variables)
        return ending

    def share_globals(self) -> None:
        variables = self.frame.variables
        self.globals |= {name: variables[name] for name in self.frame.globals & variables.keys()}

    def run(self, block: Node) -> str:
        """Follow a block, and return how it ends: "", a word of `_JUMPS`, or "error"."""
        for statement in block.parts:
            self.depth += 1
            try:
                self.spend(2, statement)
                ending = self._statement(statement)
            except (Failure, Placed) as error:
                ending = self._spoil(statement, error)
            finally:
                self.depth -= 1
            if ending:
                return ending
        return ""

    def _spoil(self, statement: Node, error: Failure | Placed) -> str:
        frame, nodes = self.frame, list(statement.walk())
        self.spend(len(nodes), statement)
        placed = error if isinstance(error, Placed) else Placed(error, frame.file, statement.start)
        names, self.first_failure = list(assigned(statement)), self.first_failure or placed
        is_short = isinstance(placed.cause, OutOfRange) and placed.cause.matrix is self.states
        if is_short or (self.is_inside and any(node.kind in _JUMPS for node in nodes)):
            raise placed
        if self.is_inside and statement.kind == "unreadable" and not names:
            raise placed  # it may be the rest of the line above
        target = statement.parts[0] if statement.kind == "assign" else statement
        if target.kind == "field" and target.parts[0].kind == "name" and len(names) == 1:
            self._store(target, Broken(placed, not self.is_inside))
        else:
            frame.variables |= dict.fromkeys(names, Broken(placed, not self.is_inside))
        return ""

    def _statement(self, node: Node) -> str:
        frame, parts = self.frame, node.parts
        self.symbols.source, self.symbols.start = frame.file.source, node.start
        match node.kind:
            case "assign":
                self._assign(node)
            case "evaluate" | "command":
                return self._effect(node)
            case "if":
                return self._branches(list(parts), self._condition)
            case "switch":
                subject = self.value(parts[0])
                return self._branches(list(parts[2:]), lambda x: self._is(subject, self.value(x)))
            case "for" | "while":
                return self._loop(node)
            case "try":
                return self.run(parts[0])
            case "global":
                for name in (part.text for part in parts):
                    frame.globals.add(name)
                    frame.variables[name] = self._global(name)
            case "persistent":
                cause = Failure("a persistent variable remembers earlier calls, so it is not read.")
                broken = Broken(Placed(cause, frame.file, node.start))
                frame.variables |= {part.text: broken for part in parts}
            case "unreadable":
                raise Failure(node.text)
            case "return":
                condition = reduce(terms.both, [1.0, *frame.guards])
                frame.exits.append((condition, dict(frame.variables)))
                return "return"
            case "break" | "continue":
                if frame.loops[-1:] != [len(frame.guards)]:
                    raise Failure(f"a {node.kind} is read only in a loop, on a constant condition.")
                return node.kind
        return ""

    def _global(self, name: str) -> Any:
        if name not in self.globals:
            self.globals[name] = self.symbols.outside(name)
        return self.globals[name]

    def _effect(self, statement: Node) -> str:
        """Follow a statement that sets no variable itself."""
        node = statement.parts[0] if statement.parts else statement
        head = node.parts[0] if node.kind == "()" else node
        name = head.text if head.kind in ("name", "command") else ""
        if name == "error":
            return "error"
        if head.kind in ("chain", "signed", "group") and self.is_inside:
            message = "this line sets nothing. Does the line above lack its '...'?"
            self.remark(self.frame.file, node.start, message)
        if not name or self.frame.get(name) is not None:
            return ""
        caller = self.frame.file
        if node.kind != "command" and (self.function(name, caller) or name in SOLVERS):
            self.results(node, 0)
        elif node.kind == "name" and (file := self._sibling(name)):
            self.frame.file = file
            try:
                self.spend(len(file.source.text) // 20, file.script)
                self.follow(file.script)
            finally:
                self.frame.file = caller
        elif name in _UNSEEN or (node.kind == "name" and not _IDLE.fullmatch(name)):
            self.remark(caller, node.start, f"'{name}' is not read. Give what it sets in params.")
        return ""

    def _assign(self, node: Node) -> None:
        *targets, right = node.parts
        if right.kind == "()" and len(right.parts) == 2 and right.parts[0].text == "deal":
            right = right.parts[1] if right.parts[1].kind == "{}" else right
        results, frame = self.results(right, len(targets)), self.frame
        if len(results) < len(targets):
            raise Misfit(f"this gives {len(results)} values for {len(targets)} names.")
        for target, value in zip(targets, results):
            name = target.text
            if target.kind in ("name", "field") and name != "~" and not frame.guards:
                is_fixed = name not in frame.counters and not _RATE.fullmatch(name)
                if is_fixed and not frame.loops and _is_stated(right):
                    value = self.as_parameters(name, value, target)
                if not (frame.loops and self.is_inside):
                    self.spend(getattr(value, "size", 0) // 10, node)
                    self.symbols.note_alias(name, value)
            self._store(target, value)

    def _store(self, target: Node, value: Any) -> None:
        if target.kind == "name":
            self.frame.variables[target.text] = value
            return
        if target.kind not in ("field", "()"):
            raise Failure("only a variable, a field or entries of an array can be set.")
        owner = target.parts[0]
        whole = self._current(owner)
        if target.kind == "field":
            fields = whole if isinstance(whole, dict) else {} if whole is None else {"": whole}
            self.spend(len(fields) // 10, target)
            return self._store(owner, fields | {target.text: value})
        if isinstance(whole, Outside):
            name = whole.symbol.name
            raise Failure(f"the size of '{name}' is not known. Give it as an array in params.")
        whole = arrays.filled((0, 0), 0.0) if whole is None else self.matrix(whole)
        value = self.matrix(value)
        self.spend(whole.size // 100 + value.size, target)
        if len(target.parts) == 2 and target.parts[1].kind != "all" and value.size == 1:
            mask = self.index_value(whole, target, 0)
            if isinstance(mask, Mask) and mask.shape == whole.shape:  # as in y(y < 0) = 0
                self.spend(whole.size, target)
                return self._store(owner, arrays.each(terms.choose, mask, value, whole))
        return self._store(owner, arrays.stored(whole, self.indices(whole, target), value))

    def _current(self, node: Node) -> Any:
        """Return the value that an assignment changes a part of, or None if it is new."""
        if node.kind == "name":
            return self.frame.get(node.text)
        if node.kind != "field":
            raise Failure("arrays of structs and cells are not read.")
        whole = self._current(node.parts[0])
        is_new = whole is None or (isinstance(whole, dict) and not whole.keys() & {"", node.text})
        return None if is_new else self.field(whole, node.text)

    def _condition(self, node: Node) -> Value:
        entries = arrays.entries(self.matrix(self.value(node)))
        self.spend(len(entries), node)
        return reduce(terms.both, [float(bool(entries)), *entries])

    def _is(self, subject: Any, case: Any) -> Value:
        if isinstance(case, list):
            flat = [item for item in case if not isinstance(item, list)]
            return reduce(terms.either, [0.0, *(self._is(subject, item) for item in flat)])
        if isinstance(subject, str):
            return float(isinstance(case, str) and subject == case)
        sides = [x for side in (subject, case) for x in arrays.entries(self.matrix(side))]
        if len(sides) != 2:
            raise Failure("a switch compares single values.")
        return terms.compare("==", *sides)

    def _branches(self, parts: list[Node], test: Callable[[Node], Value]) -> str:
        """Follow conditions and their blocks, of which the last may stand alone."""
        frame, outside = self.frame, len(self.frame.guards)
        before, taken = frame.variables, []
        try:
            while parts:
                condition = test(parts.pop(0)) if len(parts) > 1 else 1.0
                block = parts.pop(0)
                if isinstance(condition, float):
                    if condition:
                        break
                    continue
                self.spend(len(before), block)
                frame.variables = dict(before)
                frame.guards.append(condition)
                taken.append((condition, self.run(block), frame.variables))
                frame.variables, frame.guards[-1] = before, terms.deny(condition)
            else:
                block = Node("block", "", (), 0)
            ending = self.run(block)
            before = frame.variables
        finally:
            frame.variables = before
            del frame.guards[outside:]
        for condition, other_ending, variables in reversed(taken):
            if not other_ending:
                merged = (
                    variables
                    if ending
                    else self._merged(condition, variables, frame.variables, block)
                )
                frame.variables, ending = merged, ""
            elif ending == "error":
                ending = other_ending
        return ending

    def _merged(self, condition: Value, a: Any, b: Any, node: Node) -> Any:
        """Return a where the condition holds, and else b. What only one has is kept."""
        if a is b or b is None or isinstance(a, Broken):
            return a
        if a is None or isinstance(b, Broken):
            return b
        self.depth += 1
        try:
            self.spend(1, node)
            if isinstance(a, dict) and isinstance(b, dict):
                for key in a.keys() ^ b.keys() if "" in a and "" in b else ():
                    a, b = ({key: self.field(side, key)} | side for side in (a, b))
                return {key: self._merged(condition, a.get(key), b.get(key), node) for key in a | b}
            if isinstance(a, dict) != isinstance(b, dict) and Outside in (type(a), type(b)):
                a, b = ({"": side} if isinstance(side, Outside) else side for side in (a, b))
                return self._merged(condition, a, b, node)
            a, b = self.matrix(a), self.matrix(b)
            if a.shape != b.shape:
                raise Failure("the size of this variable depends on a condition.")
            self.spend(a.size, node)
            return arrays.each(lambda x, y: terms.choose(condition, x, y), a, b)
        except Failure as error:
            return Broken(Placed(error, self.frame.file, node.start))
        finally:
            self.depth -= 1

    def _loop(self, node: Node) -> str:
        frame, (head, body) = self.frame, node.parts
        columns = iter(self.matrix(self.value(head)).T) if node.kind == "for" else None
        frame.loops.append(len(frame.guards))
        try:
            while True:
                self.spend(1, node)
                if columns is None:
                    if not self.numbers(row([self._condition(head)]), head).item():
                        return ""
                elif (column := next(columns, None)) is None:
                    return ""
                else:
                    frame.variables[node.text] = column.reshape(-1, 1)
                if (ending := self.run(body)) not in ("", "continue"):
                    return "" if ending == "break" else ending
        finally:
            frame.loops.pop()

    def function(self, name: str, home: File) -> Function | None:
        if name in home.functions:
            return home.functions[name]
        file = None if name in library.FUNCTIONS else self._sibling(name)
        return next(iter(file.functions.values()), None) if file and not file.script.parts else None

    def call(self, name: str, arguments: list[Any], count: int) -> list[Any] | None:
        function = self.function(name, self.frame.file)
        return None if function is None else self.enter(function, arguments, count)

    def enter(self, function: Function, arguments: list[Any], count: int) -> list[Any]:
        """Follow a function. Arguments that are not passed come from outside."""
        caller, inputs = self.frame, list(function.inputs)
        outer: Frame | None = caller if function.parent else None
        while outer and outer.name != function.parent:
            outer = outer.outer
        frame = Frame(function.file, function.name, {}, outer)
        self.spend(sum(1 for _ in function.body.walk()) // 4, function.body._replace(start=0))
        frame.variables["nargin"] = row([float(len(arguments))])
        frame.variables["nargout"] = row([float(count)])
        if inputs[-1:] == ["varargin"]:
            frame.variables[inputs.pop()] = arguments[len(inputs) :]
        elif len(arguments) > len(inputs):
            raise Failure(f"{function.name} takes {len(inputs)} arguments, not {len(arguments)}.")
        for name, value in zip(inputs, arguments):
            is_stated = self.is_inside and not self._calls  # as in @(t, y) f(t, y, 0.3)
            frame.variables[name] = (
                self.as_parameters(name, value, function.body) if is_stated else value
            )
        frame.variables |= {name: self.symbols.outside(name) for name in inputs[len(arguments) :]}
        self.share_globals()
        self.frame = frame
        self._calls += 1
        try:
            ending = self.follow(
                function.body, frozenset(function.outputs) if self.is_inside else frozenset()
            )
            variables = None if ending else frame.variables
            for condition, earlier in reversed(frame.exits):
                variables = self._merged(condition, earlier, variables, function.body)
        finally:
            self.frame = caller
            self._calls -= 1
        if variables is None:
            raise Failure(f"{function.name} always ends in an error.")
        self.note_names(variables)
        self.globals |= {name: variables[name] for name in frame.globals & {*variables}}
        caller.variables |= {name: self.globals[name] for name in caller.globals & {*self.globals}}
        if outer and (shared := {*assigned(function.body)} - {*function.inputs, *function.outputs}):
            outer.variables |= {
                name: variables[name] for name in shared & {*outer.variables} & {*variables}
            }
        results = []
        for name in function.outputs[:count]:
            if name not in variables:
                raise Failure(f"{function.name} does not set its result '{name}'.")
            if isinstance(variables[name], Broken):
                raise variables[name].error
            results.append(variables[name])
        return results

    def note_names(self, variables: dict[str, Any]) -> None:
        for name, value in variables.items():
            if isinstance(value, np.ndarray) and value.size == 1 and isinstance(value.item(), Term):
                self.named_terms.setdefault(value.item(), name)

    def solve(self, arguments: tuple[Node, ...]) -> None:
        if self.is_inside or len(arguments) < 3:
            raise Failure("this call of a solver is not read.")
        frame = self.frame
        try:
            handle, extras = self.value(arguments[0]), self.listed(arguments[4:])
        except Placed as placed:
            raise placed.error() from None
        if isinstance(handle, str):
            handle = Handle(Node("handle", handle, (), arguments[0].start), frame)
        if not isinstance(handle, Handle):
            message = "the solver's first argument must be a function."
            raise frame.file.source.error(message, arguments[0].start)
        try:
            start = self.value(arguments[2])
        except (Failure, Placed):
            start = None
        self.share_globals()
        self.note_names(frame.variables)
        raise Solved(handle, start, extras, (frame.file, arguments[0].start))


def _is_stated(node: Node) -> bool:
    """Tell a value that the code states from one that it counts or fills in."""
    return not any(x.kind == "range" or (x.kind == "name" and x.text in _MADE) for x in node.walk())


def _counters(body: Node) -> frozenset[str]:
    """Return the variables that are changed in a loop, in part, or through their own value."""
    found: set[str] = set()
    for node in body.walk():
        if node.kind in ("for", "while"):
            found.update(assigned(node))
        elif node.kind == "assign":
            used = {part.text for part in node.parts[-1].walk() if part.kind == "name"}
            for target in node.parts[:-1]:
                if target.kind == "()" or (target.kind == "name" and target.text in used):
                    found.add((target.parts or (target,))[0].text)
    return frozenset(found)
