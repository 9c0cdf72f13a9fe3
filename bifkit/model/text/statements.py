"""The grammar of statements: equations, definitions, flows and declarations."""

from collections.abc import Callable

from bifkit.model.text.parser import Parser
from bifkit.model.text.source import Source
from bifkit.model.text.syntax import Document, Flow, Node, Statement, difference, step_of

_FORMS = "x' = ..., dx/dt = ..., x[n+1] = ..., name = ... or f(u) = ..."
_ARITHMETIC = ("number", "sum", "negate", "product", "invert", "power")


def read_text(source: Source) -> Document:
    """Read a text in bifkit's own language."""
    reader = _Reader(source)
    while reader.position < len(reader.tokens):
        if not reader.accept("end"):
            reader.statement()
    return reader.document


def read_constraint(source: Source) -> Node:
    """Read ``left = right``, and return left - right."""
    reader = _Reader(source)
    node = reader.constraint()
    while reader.position < len(reader.tokens):
        reader.expect("end", "the end of the constraint")
    return node


class _Reader(Parser):
    def __init__(self, source: Source) -> None:
        super().__init__(source)
        self.document = Document(source)

    def statement(self) -> None:
        if declare := self._declaration():
            self.take()
            self.accept(":")
            declare()
            while self._another():
                declare()
        elif "->" in (self.peek().kind, self.peek(1).kind):
            self._flow()
        else:
            self._assignment()
        if not self._another():
            self.expect("end", "an operator or the end of the statement")

    def _another(self) -> bool:
        """Pass a comma, and tell whether more follows on the line."""
        if self.at_decimal_comma():
            raise self.decimal_comma()
        return bool(self.accept(",")) and self.peek().kind != "end"

    def _declaration(self) -> Callable[[], None] | None:
        """Return the reader for a keyword. Followed by `=`, a keyword is an ordinary name."""
        word, after = self.peek(), self.peek(1)
        if word.kind != "name" or after.kind not in ("name", "number", ":", "-", "("):
            return None
        if after.kind == "(" and self.source.text[word.stop] != " ":
            return None
        if word.text in ("param", "params", "par", "parameter", "parameters"):
            return lambda: self.document.params.append(self._value())
        return {
            "init": lambda: self.document.init.append(self._value()),
            "constraint": lambda: self.document.constraints.append(self.constraint()),
            "constraints": lambda: self.document.constraints.append(self.constraint()),
            "domain": self._bounds,
            "period": self._period,
        }.get(word.text)

    def _value(self) -> Statement:
        name = self.expect("name", "a name")
        self.expect("=", f"'=' and a value for {name.text}")
        return Statement(name.text, self.sum(), name.start)

    def constraint(self) -> Node:
        left = self.sum()
        if not self.accept("=="):
            self.expect("=", "'=', as in x + y = 1")
        return difference(left, self.sum())

    def _period(self) -> None:
        if self.document.period is not None:
            raise self.source.error("the period is given twice.", self.peek().start)
        self.document.period = self.sum()

    def _bounds(self) -> None:
        document, first = self.document, self.peek()
        if first.text == "nonnegative" and self.peek(1).kind in (",", "end"):
            self.take()
            document.lower.append(Statement("", Node("number", "0", (), first.start), first.start))
            return
        terms, signs = [self.sum()], set()
        while sign := self.accept("<", "<=", ">", ">="):
            signs.add(sign.kind[0])
            terms.append(self.sum())
        terms = terms[::-1] if signs == {">"} else terms
        named = [k for k, term in enumerate(terms) if term.kind == "name" and term.text != "pi"]
        if len(signs) != 1 or len(named) != 1 or named[0] > 1 or len(terms) - named[0] > 2:
            raise self.source.error(
                "write a domain as 'nonnegative', 'x >= 0' or '0 <= x <= 1'.",
                first.start,
            )
        state = terms[named[0]]
        document.lower += [Statement(state.text, low, state.start) for low in terms[: named[0]]]
        document.upper += [Statement(state.text, up, state.start) for up in terms[named[0] + 1 :]]

    def _flow(self) -> None:
        start, source = self.peek().start, self.accept("name")
        self.expect("->")
        target = self.accept("name")
        self.expect(":", "':' and the rate of the flow")
        ends = [None if end is None else end.text for end in (source, target)]
        if ends[0] == ends[1]:
            raise self.source.error("a flow needs two different ends.", start)
        self.document.flows.append(Flow(ends[0], ends[1], self.expression(), start))

    def _assignment(self) -> None:
        start, document = self.peek().start, self.document
        if self.peek().kind != "name":
            raise self.unexpected(f"a statement ({_FORMS})")
        left = self._differential() or self.operand()
        if self.peek().kind in ("*", "/", "+", "-", "^"):
            raise self.source.error(
                f"the left side must be one of {_FORMS} Move all else to the right side.", start
            )
        self.expect("=", f"'=' ({_FORMS})")
        statement = Statement(left.text, self.expression(), start)
        inner = left.parts[0] if len(left.parts) == 1 else None
        index = inner.parts[0].text if inner and inner.parts else None
        if left.kind == "rate":
            self._equation(statement, None)
        elif inner and step_of(inner, index) == 1:
            self._equation(statement, index)
        elif inner and (inner.kind, inner.text) == ("number", "0"):
            document.init.append(statement)
        elif left.kind == "name":
            plain = all(node.kind in _ARITHMETIC for node in statement.value.walk())
            (document.params if plain else document.definitions).append(statement)
        elif left.kind == "call" and all(part.kind == "name" for part in left.parts):
            arguments = tuple(part.text for part in left.parts)
            document.definitions.append(statement._replace(arguments=arguments))
        else:
            raise self.source.error(
                f"the left side must be one of {_FORMS} A map gives x[n+1] from x[n].", start
            )

    def _differential(self) -> Node | None:
        """Read ``dx/dt``, ``dx(t)/dt``, ``d(x)/dt`` or ``d/dt(x)``."""
        start, texts = self.peek().start, [self.peek(k).text for k in range(8)]
        if "=" not in texts or "/" not in texts[: texts.index("=")]:
            return None
        words = texts[: texts.index("=")]
        names = [self.peek(k).text for k in range(len(words)) if self.peek(k).kind == "name"]
        if len(words) - len(names) != sum(word in "()/" for word in words):
            return None
        if names[:2] == ["d", "dt"] and len(names) == 3:
            name = names[2]
        elif names[-1] == "dt" and len(names) > 1 and names[0].startswith("d"):
            middle = [names[0][1:], *names[1:-1]] if names[0] != "d" else names[1:-1]
            if not middle or middle[1:] not in ([], ["t"]) or not middle[0].isidentifier():
                return None
            name = middle[0]
        else:
            return None
        self.position += len(words)
        return Node("rate", name, (), start)

    def _equation(self, statement: Statement, index: str | None) -> None:
        document = self.document
        if document.equations and index != document.index:
            first = self.source.line_of(document.equations[0].start)
            kind = f"a map in {document.index}" if document.index else "a differential equation"
            raise self.source.error(
                f"line {first} has {kind}, so every equation must be of that kind.", statement.start
            )
        document.index = index
        document.equations.append(statement)
