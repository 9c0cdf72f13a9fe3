"""The grammar of expressions, by recursive descent."""

from bifkit.errors import ModelError
from bifkit.model.text.source import MAX_NESTING, Source
from bifkit.model.text.syntax import Node
from bifkit.model.text.tokens import WORDS, Token, tokenize

_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_CLOSERS = {"(": ")", "[": "]", "{": "}"}


class Parser:
    """A cursor on the tokens of a text. The methods go from loosest binding to tightest."""

    def __init__(self, source: Source, tokens: list[Token] | None = None) -> None:
        self.source = source
        self.tokens = tokenize(source) if tokens is None else tokens
        self.position = 0
        self.nesting = 0

    def peek(self, ahead: int = 0) -> Token:
        return self.tokens[min(self.position + ahead, len(self.tokens) - 1)]

    def take(self) -> Token:
        token = self.peek()
        self.position += 1
        return token

    def accept(self, *kinds: str) -> Token | None:
        return self.take() if self.peek().kind in kinds else None

    def expect(self, kind: str, wanted: str = "") -> Token:
        if self.peek().kind != kind:
            raise self.unexpected(wanted or f"'{kind}'")
        return self.take()

    def unexpected(self, wanted: str) -> ModelError:
        """Return the error for the next token, naming the likely slip where there is one."""
        token = self.peek()
        last = self.tokens[max(0, min(self.position, len(self.tokens)) - 1)]
        found = "the end of the statement" if token.kind == "end" else f"'{token.text}'"
        message = f"expected {wanted}, but found {found}."
        if self.at_decimal_comma():
            return self.decimal_comma()
        if token.kind == "'" and last.kind == "'":
            message = "only first derivatives are read. Write x' = v and v' = ... instead."
        elif self.position and token.kind in ("name", "number", "(", "[", "{"):
            if last.kind == token.kind == "number":
                message = "two numbers in a row. Write a number without spaces or separators."
            elif last.text.endswith("_") and token.kind == "{":
                message = "subscripts are not read. Write x1 for a name, or x[n+1] = ... for a map."
            elif last.kind in ("name", "number", ")", "]", "}"):
                message = (
                    f"no operator between '{last.text}' and '{token.text}'. Multiplication is "
                    f"never implied: write {last.text}*{token.text}."
                )
        elif token.kind == "=":
            message += " Is the line before unfinished, or a ';' missing between two statements?"
        elif token.text == "|":
            message += " Write abs(x) for |x|."
        elif token.text in WORDS:
            message += f" To use the word as a name, write `{token.text}`."
        return self.source.error(message, token.start)

    def at_decimal_comma(self) -> bool:
        before, comma, after = self.peek(-1), self.peek(), self.peek(1)
        return (
            (before.kind, comma.kind, after.kind) == ("number", ",", "number")
            and before.stop + 1 == after.start
            and before.text.isdigit()
        )

    def decimal_comma(self) -> ModelError:
        before, after = self.peek(-1), self.peek(1)
        return self.source.error(
            f"'{before.text},{after.text}' looks like a decimal comma or a thousands separator. "
            f"Write {before.text}.{after.text} or {before.text}{after.text}, or put a space after "
            "a comma that separates two values.",
            self.peek().start,
        )

    def descend(self) -> None:
        self.nesting += 1
        if self.nesting > MAX_NESTING + 1:
            raise self.source.error(
                f"the expression is nested deeper than the limit of {MAX_NESTING}.",
                self.peek().start,
            )

    def ascend(self) -> None:
        self.nesting -= 1

    def expression(self) -> Node:
        self.descend()
        node = self._logic()
        if word := self.accept("if"):
            condition = self._logic()
            self.expect("else")
            node = Node("if", "", (condition, node, self.expression()), word.start)
        self.ascend()
        return node

    def _logic(self) -> Node:
        choices = [[self._comparison()]]
        while word := self.accept("and", "or"):
            if word.kind == "or":
                choices.append([])
            choices[-1].append(self._comparison())
        return joined("or", [joined("and", choice) for choice in choices])

    def _comparison(self) -> Node:
        denials = 0
        while self.accept("not"):
            denials += 1
        node, links = self.sum(), []
        while sign := self.accept(*_COMPARISONS):
            left, node = node, self.sum()
            links.append(Node("compare", sign.kind, (left, node), sign.start))
            if len(links) > 1 and any(part.kind == "compare" for part in left.walk()):
                # The middle term is used twice, so nested chains would double at each level.
                raise self.source.error("join these comparisons with 'and'.", sign.start)
        node = joined("and", links) if links else node
        for _ in range(denials and 2 - denials % 2):
            node = Node("not", "", (node,), node.start)
        return node

    def sum(self) -> Node:
        terms = [self._product()]
        while sign := self.accept("+", "-"):
            term = self._product()
            terms.append(Node("negate", "", (term,), sign.start) if sign.kind == "-" else term)
        return joined("sum", terms)

    def _product(self) -> Node:
        factors = [self._power()]
        while sign := self.accept("*", "/"):
            factor = self._power()
            factors.append(
                Node("invert", "", (factor,), sign.start) if sign.kind == "/" else factor
            )
        return joined("product", factors)

    def _power(self) -> Node:
        start, negative = self.peek().start, False
        while sign := self.accept("+", "-"):
            negative ^= sign.kind == "-"
        node = self.operand()
        if sign := self.accept("^"):
            self.descend()
            node = Node("power", "", (node, self._power()), sign.start)
            self.ascend()
        return Node("negate", "", (node,), start) if negative else node

    def operand(self) -> Node:
        token = self.peek()
        if self.accept("number"):
            return Node("number", token.text, (), token.start)
        if self.accept(*_CLOSERS):
            node = self.expression()
            self.expect(_CLOSERS[token.kind])
            return node
        if self.accept("if"):
            return self._conditional(token)
        self.expect("name", "a number, a name or '('")
        if self.accept("'"):
            if [self.peek(k).text for k in range(3)] == ["(", "t", ")"]:
                self.position += 3
            return Node("rate", token.text, (), token.start)
        if bracket := self.accept("(", "["):
            kind = "call" if bracket.kind == "(" else "indexed"
            return Node(kind, token.text, self._arguments(token, bracket), token.start)
        return Node("name", token.text, (), token.start)

    def _arguments(self, name: Token, bracket: Token) -> tuple[Node, ...]:
        arguments, doubt = [self.expression()], None
        while self.peek().kind == ",":
            doubt = doubt or (self.position if self.at_decimal_comma() else None)
            self.take()
            arguments.append(self.expression())
        # Other functions take a fixed number of arguments, which gives a decimal comma away.
        if doubt and len(arguments) > 2 and name.text in ("min", "max"):
            self.position = doubt
            raise self.decimal_comma()
        self.expect(_CLOSERS[bracket.kind])
        return tuple(arguments)

    def _conditional(self, word: Token) -> Node:
        """Read ``if(c, a, b)`` or ``if c then a else b``."""
        if self._comma_in_brackets():
            parts = self._arguments(word, self.take())
            if len(parts) != 3:
                raise self.source.error(
                    f"if(condition, then, otherwise) takes 3 arguments, not {len(parts)}.",
                    word.start,
                )
            return Node("if", "", parts, word.start)
        condition = self.expression()
        self.expect("then")
        then = self.expression()
        self.expect("else")
        if self.peek().kind != "(":
            return Node("if", "", (condition, then, self.expression()), word.start)
        otherwise = self.operand()
        if self.peek().kind in ("+", "-", "*", "/", "^"):  # XPP ends the 'else' part here
            raise self.source.error(
                "it is unclear where the 'else' part ends. Write if(condition, then, otherwise).",
                self.peek().start,
            )
        return Node("if", "", (condition, then, otherwise), word.start)

    def _comma_in_brackets(self) -> bool:
        depth = 0
        for position in range(self.position, len(self.tokens)):
            kind = self.tokens[position].kind
            depth += (kind in _CLOSERS) - (kind in _CLOSERS.values())
            if depth <= 0 or (depth == 1 and kind == ","):
                return depth == 1 and self.peek().kind == "("
        return False


def joined(kind: str, parts: list[Node]) -> Node:
    return parts[0] if len(parts) == 1 else Node(kind, "", tuple(parts), parts[0].start)


def parse_expression(source: Source) -> Node:
    """Read a text that is one expression and nothing else."""
    parser = Parser(source)
    node = parser.expression()
    while parser.position < len(parser.tokens):
        parser.expect("end", "an operator or the end of the expression")
    return node
