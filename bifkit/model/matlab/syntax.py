"""The grammar of MATLAB: from tokens to functions, statements and expressions."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from bifkit.model.matlab.tokens import OPENERS, tokenize
from bifkit.model.text.source import Source
from bifkit.model.text.syntax import Node
from bifkit.model.text.tokens import Token

MAX_NESTING = 40  # of brackets and blocks together

_LEVELS = (  # from the loosest binding to the tightest
    ("||",),
    ("&&",),
    ("|",),
    ("&",),
    ("<", "<=", ">", ">=", "==", "~="),
    (":",),
    ("+", "-"),
    ("*", "/", "\\", ".*", "./", ".\\"),
)
_SEPARATORS = ("\n", ";", ",")
_CLOSING = ("end", "elseif", "else", "case", "otherwise", "catch", "function", "eof")


class Function(NamedTuple):
    name: str
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    body: Node
    file: "File"
    parent: str = ""  # the function whose variables a nested one sees


@dataclass(eq=False)
class File:
    source: Source
    names: set[str] = field(default_factory=set)  # every name and string in the code
    functions: dict[str, Function] = field(default_factory=dict)
    script: Node = field(default=Node("block", "", (), 0))


class _Unreadable(Exception):
    """A statement is not understood. That matters only if the equations need it."""


def parse(source: Source) -> File:
    return _Parser(source).file()


def assigned(statement: Node) -> Iterator[str]:
    """Yield each variable that a statement or block may set."""
    for node in statement.walk():
        for target in node.parts[:-1] if node.kind in ("assign", "unreadable") else ():
            while target.kind in ("()", "{}", "field"):
                target = target.parts[0]
            yield target.text
        if node.kind == "for":
            yield node.text


class _Parser:
    """A "chain" holds operands with "sign" nodes between them, and is read from the left."""

    def __init__(self, source: Source) -> None:
        self._file, self._tokens = File(source), tokenize(source)
        self._position = self._nesting = 0
        kinds = [token.kind for token in self._tokens]
        self._functions_end = kinds.count("end") > sum(map(kinds.count, OPENERS))
        self._file.names = {token.text.strip("'\"") for token in self._tokens}

    def _peek(self, ahead: int = 0) -> Token:
        return self._tokens[min(self._position + ahead, len(self._tokens) - 1)]

    def _take(self) -> Token:
        self._position += 1
        return self._peek(-1)

    def _accept(self, *kinds: str) -> Token | None:
        return self._take() if self._peek().kind in kinds else None

    def _expect(self, kind: str, wanted: str = "") -> Token:
        if token := self._accept(kind):
            return token
        token = self._peek()
        found = f"'{token.text}'" if token.text.strip() else "the end of the line"
        raise _Unreadable(f"expected {wanted or repr(kind)}, but found {found}.", token.start)

    def _descend(self) -> None:
        self._nesting += 1
        if self._nesting > MAX_NESTING:
            message = f"the code is nested deeper than the limit of {MAX_NESTING}."
            raise self._file.source.error(message, self._peek().start)

    def file(self) -> File:
        try:
            self._file.script = self._block("")
            while self._peek().kind == "function":
                self._function("")
            self._expect("eof", "a statement")
        except _Unreadable as error:
            raise self._file.source.error(*error.args) from None
        return self._file

    def _function(self, parent: str) -> None:
        self._take()
        outputs = []
        if self._accept("["):
            outputs = self._names("]")
            self._expect("=")
        elif self._peek(1).kind == "=":
            outputs = [self._take().text]
            self._take()
        name = self._expect("name", "the function's name").text
        inputs = self._names(")") if self._accept("(") else []
        functions = self._file.functions
        function = Function(name, (*inputs,), (*outputs,), self._file.script, self._file, parent)
        functions[name] = function  # before those that are nested in it
        functions[name] = function._replace(body=self._block(name))
        if self._functions_end:
            self._expect("end", f"the 'end' of {name}")

    def _names(self, closer: str) -> list[str]:
        names = []
        while not self._accept(closer):
            if not self._accept(","):
                names.append((self._accept("~") or self._expect("name", "a name")).text)
        return names

    def _block(self, function: str | None = None) -> Node:
        """Read statements. `function` names the one whose whole body they are; "" is a script."""
        self._descend()
        statements, start = list[Node](), self._peek().start
        while True:
            if self._accept(*_SEPARATORS):
                continue
            if self._peek().kind == "function" and function is not None and self._functions_end:
                self._function(function)
            elif self._peek().kind in _CLOSING:
                self._nesting -= 1
                return Node("block", "", tuple(statements), start)
            else:
                statements.append(self._statement())

    def _statement(self) -> Node:
        word = self._peek()
        if self._accept(*OPENERS):
            node = self._compound(word)
            self._expect("end", f"the 'end' of the '{word.text}' on line {self._line(word)}")
            return node
        if self._accept("return", "break", "continue", "command"):
            return Node(word.kind, word.text, (), word.start)
        if self._accept("global", "persistent"):
            names = []
            while name := self._accept("name"):
                names.append(Node("name", name.text, (), name.start))
            return Node(word.kind, "", tuple(names), word.start)
        first, nesting = self._position, self._nesting
        try:
            return self._simple()
        except _Unreadable as error:
            self._position, self._nesting = first, nesting
            return self._skipped(*error.args)

    def _line(self, token: Token) -> int:
        return self._file.source.line_of(token.start)

    def _skipped(self, cause: str, place: int) -> Node:
        """Pass a statement, and note the variables that it may set."""
        names, targets = [], list[Node]()
        while (token := self._peek()).kind != "eof" and (
            token.start < place or token.kind not in ("\n", ";", "end")
        ):
            if self._take().kind == "name":
                names.append(Node("name", token.text, (), token.start))
            elif token.kind == "=":
                targets = list(names)
        return Node("unreadable", cause, (*targets, Node("name", "", (), place)), place)

    def _compound(self, word: Token) -> Node:
        parts: list[Node] = []
        name = ""
        if word.kind == "for":
            is_bracketed = self._accept("(")
            name = self._expect("name", "a name").text
            self._expect("=")
            parts.append(self._expression())
            if is_bracketed:
                self._expect(")")
        elif word.kind in ("if", "while", "switch"):
            parts.append(self._expression())
        parts.append(self._block())
        while self._accept({"if": "elseif", "switch": "case"}.get(word.kind, "")):
            parts += [self._expression(), self._block()]
        if self._accept({"if": "else", "switch": "otherwise", "try": "catch"}.get(word.kind, "")):
            parts.append(self._block())
        return Node(word.kind, name, tuple(parts), word.start)

    def _simple(self) -> Node:
        start, kinds = self._peek().start, [self._peek(k).kind for k in range(4)]
        if kinds[:3] == ["name", "'", "="]:  # not MATLAB, but usual in pasted equations
            self._position += 2
            left = Node("name", f"d{self._peek(-2).text}dt", (), start)
        elif kinds == ["name", "/", "name", "="] and self._peek(2).text == "dt":
            self._position += 3
            left = Node("name", f"{self._peek(-3).text}dt", (), start)
        else:
            left = self._expression()
        node = Node("evaluate", "", (left,), start)
        if self._accept("="):
            targets = left.parts[0].parts if left.kind == "matrix" and left.parts else (left,)
            node = Node("assign", "", (*targets, self._expression()), start)
        if self._peek().kind not in (*_SEPARATORS, *_CLOSING):
            self._expect(";", "an operator or the end of the statement")
        return node

    def _expression(self) -> Node:
        self._descend()
        node = self._level(0)
        self._nesting -= 1
        return node

    def _level(self, level: int) -> Node:
        parts = []
        while True:
            is_last = level + 1 == len(_LEVELS)
            parts.append(self._signed(True) if is_last else self._level(level + 1))
            if not (sign := self._accept(*_LEVELS[level])):
                break
            parts.append(Node("sign", sign.kind, (), sign.start))
        if len(parts) > 1 and parts[1].text == ":":
            return Node("range", "", tuple(parts[::2]), parts[0].start)
        return Node("chain", "", tuple(parts), parts[0].start) if len(parts) > 1 else parts[0]

    def _signed(self, takes_powers: bool) -> Node:
        start, signs = self._peek().start, ""
        while sign := self._accept("+", "-", "~"):
            signs += sign.kind
        if signs == "~" and self._peek().kind in (",", "]"):
            return Node("name", "~", (), start)
        parts, spelling = [self._indexed()], ""
        while takes_powers and (sign := self._accept("^", ".^", "'")):
            if sign.text == "**" == spelling:
                raise _Unreadable("a**b**c has two readings. Add brackets.", sign.start)
            spelling, mark = sign.text, Node("sign", sign.kind, (), sign.start)
            parts += [mark, Node("number", "1", (), 0) if sign.kind == "'" else self._signed(False)]
        node = Node("chain", "", tuple(parts), start) if len(parts) > 1 else parts[0]
        return Node("signed", signs, (node,), start) if signs else node

    def _indexed(self) -> Node:
        node, outside = self._operand(), self._nesting
        while node.kind not in ("number", "group") and (sign := self._accept("(", "{", ".")):
            self._descend()
            if sign.kind == ".":
                node = Node("field", self._expect("name", "a field").text, (node,), node.start)
                continue
            closer, parts = ")" if sign.kind == "(" else "}", [node]
            while not self._accept(closer):
                if len(parts) > 1:
                    self._expect(",", f"',' or '{closer}'")
                colon = self._accept(":")
                parts.append(Node("all", "", (), colon.start) if colon else self._expression())
            node = Node(sign.kind + closer, "", tuple(parts), node.start)
        self._nesting = outside
        return node

    def _operand(self) -> Node:
        token = self._peek()
        if self._accept("number", "name", "string", "last"):
            return Node(token.kind, token.text, (), token.start)
        if self._accept("[", "{"):
            return self._rows(token)
        if self._accept("@"):
            if not self._accept("("):
                return Node("handle", self._expect("name", "a name").text, (), token.start)
            inputs = " ".join(self._names(")"))
            return Node("lambda", inputs, (self._expression(),), token.start)
        self._expect("(", "a number, a name or a bracket")
        node = Node("group", "", (self._expression(),), token.start)
        self._expect(")")
        return node

    def _rows(self, opener: Token) -> Node:
        rows: list[list[Node]] = [[]]
        closer = "]" if opener.kind == "[" else "}"
        while not self._accept(closer):
            if self._accept("row"):
                rows.append([])
            elif not self._accept(","):
                rows[-1].append(self._expression())
                if self._peek().kind not in (",", "row", closer):
                    self._expect(closer)
        parts = tuple(Node("row", "", tuple(row), row[0].start) for row in rows if row)
        return Node("matrix" if closer == "]" else "cell", "", parts, opener.start)
