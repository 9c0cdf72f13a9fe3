"""XPP's formulas: its own order of operations, names in any letter case, sums and shifts."""

from collections.abc import Mapping

from bifkit.model.symbolic.interpreter import value_of
from bifkit.model.text.builtin import XPP_BUILTINS
from bifkit.model.text.parser import Parser, joined
from bifkit.model.text.scope import Builder, Scope
from bifkit.model.text.source import Source, suggestion
from bifkit.model.text.syntax import Node, Statement
from bifkit.model.text.tokens import WORDS, Token, tokenize
from bifkit.model.xpp.numbers import literal
from bifkit.model.xpp.remarks import Remarks, unsupported, uses
from bifkit.model.xpp.tables import Values

_UNSUPPORTED = {
    **dict.fromkeys(("ran", "poisson"), "noise (random numbers)"),
    **dict.fromkeys(("besselj", "bessely", "besseli"), "a Bessel function"),
}
_MOST_NODES = 300_000


def xpp_tokens(source: Source, start: int, stop: int) -> list[Token]:
    """Return the tokens of part of a line, with XPP's words in place of bifkit's."""
    tokens = []
    for token in tokenize(source, start, stop):
        word = token.text.lower()
        if word == ";" and source.text[token.stop : stop].strip():
            raise source.error("XPP takes one statement to a line.", token.start)
        if word in WORDS:
            token = token._replace(kind="name" if word in ("and", "or") else word)
        tokens.append(token)
    return tokens


class FormulaParser(Parser):
    """XPP has three levels, each read from the left: ``+ - |``, then ``* / &``, then ``^ < >``."""

    def whole(self) -> Node:
        node = self.expression()
        self.expect("end", "an operator or the end of the line")
        return node

    def expression(self) -> Node:
        outside = self.nesting
        self.descend()
        terms = [self._term()]
        while sign := self.accept("+", "-", "or"):
            term = self._term()
            if sign.kind == "or":
                self.descend()
                terms = [Node("or", "", (joined("sum", terms), term), sign.start)]
            else:
                terms.append(Node("negate", "", (term,), sign.start) if sign.kind == "-" else term)
        self.nesting = outside
        return joined("sum", terms)

    def _term(self) -> Node:
        outside, factors = self.nesting, [self._factor()]
        while sign := self.accept("*", "/", "and"):
            factor = self._factor()
            if sign.kind == "and":
                self.descend()
                factors = [Node("and", "", (joined("product", factors), factor), sign.start)]
            else:
                inverted = Node("invert", "", (factor,), sign.start)
                factors.append(inverted if sign.kind == "/" else factor)
        self.nesting = outside
        return joined("product", factors)

    def _factor(self) -> Node:
        outside = self.nesting
        if sign := self.accept("+", "-", "not"):
            self.descend()
            kind = {"+": "sum", "-": "negate", "not": "not"}[sign.kind]
            node = Node(kind, "", (self._factor(),), sign.start)
        else:
            node = self.operand()
            while sign := self.accept("^", "<", "<=", ">", ">=", "==", "!="):
                self.descend()
                right = self._factor() if self.peek().kind in ("+", "-") else self.operand()
                node = Node(
                    "power" if sign.kind == "^" else "compare", sign.kind, (node, right), sign.start
                )
        self.nesting = outside
        return node

    def operand(self) -> Node:
        token = self.peek()
        if self.accept("if"):
            parts = [self._bracketed()]
            for word in ("then", "else"):
                self.expect(word)
                parts.append(self._bracketed())
            return Node("if", "", tuple(parts), token.start)
        node = super().operand()
        if (token.text.lower(), len(node.parts), self.peek().text.lower()) == ("sum", 2, "of"):
            self.take()
            return Node("series", "", (*node.parts, self._bracketed()), token.start)
        return node

    def _bracketed(self) -> Node:
        self.expect("(")
        node = self.expression()
        self.expect(")")
        return node


class Resolver:
    """Gives each name the spelling of its declaration, and writes out sums and shifts.

    `rows` lists the names that XPP stores side by side, along which ``shift`` moves. A delay
    becomes a node of the kind "absent", whose text is the reason.
    """

    def __init__(
        self,
        source: Source,
        spellings: Mapping[str, str],
        rows: list[list[str]],
        numbers: list[Statement],
        start_time: Node | None,
        tables: Mapping[str, Values],
        remarks: Remarks,
    ) -> None:
        self._tables, self._remarks = tables, remarks
        self.looked_up: set[str] = set()  # the tables that are used at a variable place
        self.is_start = False  # if so, a random number may stand in the formula
        self._source, self._spellings, self._start_time = source, spellings, start_time
        self._places = {name: (row, k) for row in rows for k, name in enumerate(row)}
        self._constants = Builder(Scope(source), source)
        for entry in numbers:
            self._constants.scope.values[entry.name] = self._constants.number(entry.value)
        self._nodes = 0

    def resolve(self, node: Node, bound: Mapping[str, Node]) -> Node:
        """`bound` holds a function's arguments in lower case, and ``i'`` inside a sum."""
        self._nodes += 1
        if self._nodes > _MOST_NODES:
            raise self._source.error(
                f"with its sums written out, the file is over the limit of {_MOST_NODES:,} terms.",
                node.start,
            )
        word = node.text.lower()
        if node.kind == "name":
            return self._name(node, bound)
        if node.kind == "rate":
            if f"{word}'" not in bound:
                raise self._source.error(f"{node.text}' cannot stand in a formula.", node.start)
            return bound["i'"]
        if node.kind == "series":
            return self._series(node, bound)
        parts = []
        for part in node.parts:
            parts.append(self.resolve(part, bound))
        if node.kind != "call":
            return node._replace(parts=tuple(parts))
        if word == "shift" and len(parts) == 2:
            return self._shifted(*parts)
        if word in self._tables and len(parts) == 1 and self._unknown(parts[0]) is None:
            table, place = self._tables[word], value_of(self._constants.number(parts[0]), {})
            return table.piece(table.piece_at(float(place)), parts[0])
        if word in self._spellings:
            self.looked_up.add(word)
            return Node("call", self._spellings[word], tuple(parts), node.start)
        if word in ("delay", "del_shft"):
            return Node("absent", uses("a delay"), (), node.start)
        if (word, len(parts)) == ("normal", 2) or (word == "ran" and self.is_start):
            self._remarks.add(self._source, node.start, f"{word}(...) is replaced by its mean.")
            return (
                joined("product", [parts[0], literal(0.5, node.start)])
                if word == "ran"
                else parts[0]
            )
        if word in _UNSUPPORTED:
            raise unsupported(self._source, _UNSUPPORTED[word], node.start)
        if word not in XPP_BUILTINS:
            nearest = suggestion(word, [*self._spellings.values(), *XPP_BUILTINS])
            raise self._source.error(f"unknown function '{node.text}'.{nearest}", node.start)
        return Node("xpp", word, tuple(parts), node.start)

    def _name(self, node: Node, bound: Mapping[str, Node]) -> Node:
        word = node.text.lower()
        if word in bound:
            return bound[word]._replace(start=node.start)
        if word in self._spellings or word not in ("t", "pi"):
            return node._replace(text=self._spellings.get(word, node.text))
        node = node._replace(text=word)
        if word == "t" and self._start_time:
            return Node("sum", "", (node, self._start_time), node.start)
        return node

    def _unknown(self, node: Node) -> Node | None:
        """Return a part of a formula that keeps it from being a constant."""
        known = self._constants.scope.values
        for part in node.walk():
            if part.kind in ("call", "absent") or (part.kind == "name" and part.text not in known):
                return part
        return None

    def _integer(self, node: Node, role: str) -> int:
        if part := self._unknown(node):
            raise self._source.error(
                f"{role} must be constant, but it uses '{part.text:.40}'. "
                "If that is a parameter, declare it with 'number'.",
                part.start,
            )
        return int(value_of(self._constants.number(node), {}))

    def _series(self, node: Node, bound: Mapping[str, Node]) -> Node:
        if "i'" in bound:
            raise self._source.error("XPP has no sums within sums.", node.start)
        low, high = (self._integer(self.resolve(x, bound), "a sum's limit") for x in node.parts[:2])
        terms = [Node("number", "0", (), node.start)]
        for index in range(low, high + 1):
            number = literal(index, node.start)
            terms.append(self.resolve(node.parts[2], {**bound, "i'": number}))
        return joined("sum", terms)

    def _shifted(self, name: Node, distance: Node) -> Node:
        row, place = self._places.get(name.text if name.kind == "name" else "", ([], 0))
        steps = self._integer(distance, "the distance of a shift")
        if not 0 <= place + steps < len(row):
            raise self._source.error(
                f"shift by {steps} does not lead from one name to another of its kind.", name.start
            )
        return name._replace(text=row[place + steps])
