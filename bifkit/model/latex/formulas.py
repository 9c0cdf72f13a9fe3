"""LaTeX's formulas, in which a product has no sign. What has two readings is refused with both."""

import re
from collections.abc import Iterable, Iterator
from itertools import islice

from bifkit.errors import ModelError
from bifkit.model.latex.tokens import OPENERS, spelled
from bifkit.model.text.builtin import BUILTINS
from bifkit.model.text.parser import Parser, joined
from bifkit.model.text.source import Source, suggestion
from bifkit.model.text.syntax import Node
from bifkit.model.text.tokens import Token

_ACCENTS = ("bar", "hat", "tilde")
_STARTS = ("letter", "word", "number", "frac", "sqrt", "dot", *_ACCENTS, *OPENERS)
_COMPARISONS = {sign: sign for sign in ("<", "<=", ">", ">=", "!=")} | {"=": "=="}
_FUNCTIONS = BUILTINS.keys() - {"gamma"}
_LONGEST_RUN = 20  # letters without a space


class Names:
    """The names that the user's values and the left sides of the equations make known."""

    def __init__(self, given: Iterable[str]) -> None:
        self.given = list(given)
        self._by_spelling = {spelled(name): name for name in self.given}
        self.known = set(self.given)
        self.varying: set[str] = set()  # states and named expressions, which may be written x(t)
        self.states: set[str] = set()
        self.functions: set[str] = set()
        self.time, self.index = "t", ""

    def of(self, written: str) -> str:
        return (
            written if written in self.known else self._by_spelling.get(spelled(written), written)
        )

    def declare(self, written: str) -> str:
        name = self.of(written)
        self.known.add(name)
        return name


class FormulaParser(Parser):
    def __init__(self, source: Source, tokens: list[Token], names: Names, end: int) -> None:
        super().__init__(source, [*tokens, Token("end", "", end, end)])
        self.names, self.arguments = names, tuple[str, ...]()
        self._bars = 0

    def unexpected(self, wanted: str) -> ModelError:
        token = self.peek()
        found = "the end of the equation" if token.kind == "end" else f"'{token.text}'"
        if token.text[:1] == "\\" and token.text[1:].isalpha():
            return self.source.error(f"{token.text} is not read here.", token.start)
        return self.source.error(f"expected {wanted}, but found {found}.", token.start)

    def _ambiguous(self, start: int, one: str, other: str, remedy: str) -> ModelError:
        return self.source.error(f"this has two readings: {one}, or {other}. {remedy}", start)

    def _shown(self, first: int, last: int) -> str:
        return self.source.text[self.tokens[first].start : self.tokens[last - 1].stop][:40]

    def whole(self) -> Node:
        node = self.expression()
        self.expect("end", "an operator or the end of the equation")
        return node

    def expression(self) -> Node:
        self.descend()
        self.descend()  # a level here takes more of Python's stack
        node = self.sum()
        self.nesting -= 2
        return node

    def _product(self) -> Node:
        start, is_negative = self.peek().start, False
        factors: list[Node] = []
        first = below = self.position
        while True:
            sign = self.accept("*", "/") if factors else None
            if factors and not sign and not self._at_factor():
                break
            while (sign or not factors) and (minus := self.accept("+", "-")):
                is_negative ^= minus.kind == "-"
            here, factor = self.position, self._factor()
            if not sign and factors and factors[-1].kind == "invert":
                a, b = self._shown(first, below - 1), self._shown(below, here)
                c = self._shown(here, self.position)
                raise self._ambiguous(start, f"({a}/{b}) {c}", f"{a}/({b} {c})", "Use \\frac.")
            if not sign and factors and factors[-1].kind == "number":
                self._check_after_number(factors[-1], factor)
            below = here
            is_below = sign is not None and sign.kind == "/"
            factors.append(Node("invert", "", (factor,), factor.start) if is_below else factor)
        node = joined("product", factors)
        return Node("negate", "", (node,), start) if is_negative else node

    def _check_after_number(self, number: Node, factor: Node) -> None:
        kinds = [node.kind for node in islice(factor.walk(), 5)]
        if kinds == ["number"] and self.peek(-1).kind == "number":
            a, b = number.text, factor.text
            raise self._ambiguous(number.start, a + b, f"{a}*{b}", "Write one of those.")
        if kinds == ["product", "number", "invert", "number"]:
            raise self._ambiguous(number.start, "a mixed number", "a product", "Put + or \\cdot.")

    def _at_factor(self) -> bool:
        kind = self.peek().kind
        return kind in _STARTS or kind in _FUNCTIONS or (kind == "|" and not self._bars)

    def _factor(self) -> Node:
        node = self.operand()
        if sign := self.accept("^"):
            node = Node("power", "", (node, self._argument()), sign.start)
        return node

    def _argument(self) -> Node:
        """Read what TeX takes as one argument: a group, or else a single character."""
        token = self.peek()
        if token.kind == "{":
            return self.operand()
        if token.kind == "number" and len(token.text) > 1:
            if self.peek(-1).kind != "frac" or not token.text.isdigit():
                one, rest = token.text[0], token.text[1:]
                raise self._ambiguous(
                    token.start, f"{{{one}}}{rest}", f"{{{token.text}}}", "Add braces."
                )
            self.tokens[self.position] = token._replace(text=token.text[1:])
            return Node("number", token.text[0], (), token.start)
        if self.accept("number"):
            return Node("number", token.text, (), token.start)
        if token.kind not in ("letter", "word"):
            raise self.unexpected("'{'")
        return self._known(self.names.of(self.take().text), token.start)

    def operand(self) -> Node:
        token = self.peek()
        if self.accept("number"):
            power = re.match(r"[eE][-+]?\d", self.source.text[token.stop : token.stop + 3])
            if power:
                raise self._ambiguous(
                    token.start, "a power of ten", "a product with e", "Write \\times 10^{...}."
                )
            return Node("number", token.text, (), token.start)
        if rate := self._rate():
            return rate
        if self.accept("frac"):
            above, below = self._argument(), self._argument()
            return Node(
                "product", "", (above, Node("invert", "", (below,), below.start)), token.start
            )
        if self.accept("sqrt"):
            if self.peek().kind != "[":
                return Node("call", "sqrt", (self._argument(),), token.start)
            degree = Node("invert", "", (self.operand(),), token.start)
            return Node("power", "", (self._argument(), degree), token.start)
        if self.accept("cases"):
            return self._cases()
        if token.kind in _FUNCTIONS:
            return self._function(self.take().kind, token.start)
        if self.accept("|", *OPENERS):
            bars, self._bars = self._bars, int(token.kind == "|")
            node = self.expression()
            self.expect(OPENERS.get(token.kind, "|"))
            self._bars = bars
            return Node("call", "abs", (node,), token.start) if token.kind == "|" else node
        if token.kind not in ("letter", "word", *_ACCENTS):
            raise self.unexpected("a number, a name or a bracket")
        return self._named(token)

    def _rate(self) -> Node | None:
        """Read the derivative of a state, where it stands on a right side."""
        first = self.position
        if self.peek().kind in ("frac", "dot") and (found := self.derivative()):
            name = self.names.of(found[0])
            if name in self.names.states and found[1] in ("", self.names.time):
                return Node("rate", name, (), self.tokens[first].start)
        self.position = first
        return None

    def derivative(self) -> tuple[str, str] | None:
        """Read a derivative, and return its state and its time, if that is named."""
        first = self.position
        for form in _DERIVATIVES:
            self.position, found = first, []
            for step in form.split():
                if step != "NAME":
                    token = self.take()
                    if (token.text if step == "d" else token.kind) != step:
                        break
                elif name := self.written_name():
                    found.append(name)
                    self.pass_time()
                else:
                    break
            else:
                if form.startswith("frac { d }"):
                    found.reverse()
                state = found[0] + (self.subscript() if form.startswith("dot") else "")
                self.pass_time()
                return state, "".join(found[1:])
        self.position = first
        return None

    def pass_time(self) -> None:
        if [self.peek(k).text for k in range(3)] in (["(", x, ")"] for x in ("t", "tau")):
            self.position += 3

    def written_name(self, letters: int | None = None) -> str:
        """Read a name with its accent and subscript: so many letters, or all that touch."""
        token, stem = self.peek(), ""
        if token.kind in _ACCENTS and self.peek(1).kind in ("{", "letter", "word"):
            self.take()
            is_group = self.accept("{")
            if self.peek().kind in ("letter", "word"):
                inner, mark, lower = self.written_name(None if is_group else 1).partition("_")
                stem = inner + token.kind + mark + lower
            if is_group:
                self.expect("}")
        elif self.accept("word"):
            stem = token.text
        elif token.kind == "letter":
            stem = "".join(self.take().text for _ in range(letters or len(self._run())))
        return stem and stem + self.subscript() + self._star()

    def _run(self) -> str:
        count = 1
        while (
            self.peek(count).kind == "letter"
            and self.peek(count).start == self.peek(count - 1).stop
        ):
            count += 1
            if count > _LONGEST_RUN:
                raise self.source.error(
                    f"over {_LONGEST_RUN} letters stand in a row.", self.peek().start
                )
        return "".join(self.peek(k).text for k in range(count))

    def subscript(self) -> str:
        if not self.accept("_"):
            return ""
        if not self.accept("{"):
            if self.peek().kind == "number":
                return f"_{self._argument().text}"
            if self.peek().kind not in ("letter", "word"):
                raise self.unexpected("a subscript")
            return f"_{self.take().text}"
        words, depth = [], 1
        while depth := depth + (self.peek().kind == "{") - (self.peek().kind == "}"):
            if self.peek().kind in ("end", "="):
                raise self.unexpected("'}'")
            words.append(self.take().text.strip("\\{}").replace(",", "_"))
        self.take()
        return "_" + "".join(words).replace("infty", "inf")

    def _star(self) -> str:
        for form in (["^", "*"], ["^", "{", "*", "}"]):
            if [self.peek(k).kind for k in range(len(form))] == form:
                self.position += len(form)
                return "_star"
        return ""

    def _is_known(self, name: str) -> bool:
        own = (*self.arguments, self.names.time, "e", "pi")
        return name in self.names.known or name in own or name in _FUNCTIONS

    def _first_letters(self) -> int:
        """Return the length of the first name in letters that touch, as in ``aSI``."""
        run, first = self._run(), self.position
        self.position += len(run)
        suffix = self.subscript() + self._star()
        self.position = first
        ways: dict[int, list[list[str]]] = {len(run): [[]]}
        for a in reversed(range(len(run))):
            words = {b: run[a:b] + suffix * (b == len(run)) for b in ways if ways[b]}
            ends = sorted(b for b, word in words.items() if self._is_known(self._meant(word)))
            ways[a] = [[run[a:b], *rest] for b in ends for rest in ways[b]][:2]
        if len(ways[0]) > 1:
            one, other = ("*".join(way) + suffix for way in ways[0])
            remedy = "Put a space in a product, and \\mathrm{} round a name."
            raise self._ambiguous(self.peek().start, one, other, remedy)
        return len(ways[0][0][0]) if ways[0] else 1

    def _meant(self, written: str) -> str:
        """Return the model's name. In a map, x_n is x."""
        names, (stem, _, index) = self.names, written.rpartition("_")
        is_now = stem and index == names.index and names.of(stem) in names.varying
        return names.of(stem if is_now else written)

    def _named(self, token: Token) -> Node:
        names = self.names
        name = self._meant(
            self.written_name(self._first_letters() if token.kind == "letter" else 1)
        )
        if name not in names.known and name not in self.arguments:
            if name in _FUNCTIONS or name == "Gamma":
                return self._function(name.replace("Gamma", "tgamma"), token.start)
            if name == "e":
                power = self._argument() if self.accept("^") else Node("number", "1", (), 0)
                return Node("call", "exp", (power,), token.start)
        elif name == "e" and self.accept("^"):
            power = self._argument()
            if token.kind == "word":  # upright, as the constant is set
                return Node("call", "exp", (power,), token.start)
            if power.kind != "number":
                raise self._ambiguous(token.start, "exp", "a power of your e", "Write \\exp.")
            return Node("power", "", (Node("name", "e", (), token.start), power), token.start)
        if name in names.functions:
            return Node("call", name, self._bracketed(), token.start)
        node = self._known(name, token.start)
        if name in names.states and self.accept("'"):
            node = node._replace(kind="rate")
        if self.peek().kind == "(" and name != names.time:
            self._check_bracket(name, token.start)
        return node

    def _check_bracket(self, name: str, start: int) -> None:
        """Pass the (t) of x(t), and refuse a bracket that may hold an argument."""
        inner, after = self.peek(1), self.peek(2)
        is_time = inner.text == self.names.time
        if name in self.names.varying and is_time and after.kind == ")":
            self.position += 3
        elif name in self.names.varying and is_time and after.kind == "-":
            raise self._ambiguous(start, "a delay, which is not read", "a product", "Put \\cdot.")
        elif inner.kind in ("letter", "word") and after.kind == ")":
            raise self._ambiguous(
                start,
                f"{name}*{inner.text}",
                f"a function {name} of {inner.text}",
                "Put \\cdot, or define the function.",
            )

    def _known(self, name: str, start: int) -> Node:
        if not self._is_known(name) or (name not in self.names.known and name in _FUNCTIONS):
            nearest = suggestion(name, sorted(self.names.known))
            advice = "If it is a parameter, give it a value in params."
            raise self.source.error(f"unknown name '{name}'.{nearest} {advice}", start)
        is_time = name == self.names.time and name not in (*self.names.known, *self.arguments)
        return Node("name", "t" if is_time else name, (), start)

    def _bracketed(self) -> tuple[Node, ...]:
        if not (opener := self.accept("(", "[", "\\{")):
            raise self.unexpected("'('")
        bars, self._bars = self._bars, 0
        parts = [self.expression()]
        while self.accept(",", ";"):
            parts.append(self.expression())
        self.expect(OPENERS[opener.kind])
        self._bars = bars
        return tuple(parts)

    def _function(self, name: str, start: int) -> Node:
        self.descend()
        self.descend()
        base = self._argument() if name == "log" and self.accept("_") else None
        power = self._argument() if self.accept("^") else None
        if power and power.kind == "negate":
            raise self._ambiguous(
                start, f"the inverse of {name}", f"1/{name}", "Write one of those."
            )
        if self.peek().kind in ("(", "[", "\\{"):
            parts = self._bracketed()
        else:
            first, parts = self.position, (self._factor(),)
            if self.tokens[first].kind != "{" and self.peek().kind in (*_STARTS, "/"):
                a, b = self._shown(first, self.position), f"{self.peek().text}..."
                raise self._ambiguous(
                    start, f"{name}({a}) {b}", f"{name}({a} {b})", "Add brackets."
                )
        self.nesting -= 2
        node = Node("call", name, parts, start)
        if base:
            below = Node("invert", "", (Node("call", "log", (base,), start),), start)
            node = Node("product", "", (node, below), start)
        return Node("power", "", (node, power), start) if power else node

    def _cases(self) -> Node:
        """Read rows of a value and its condition. The last holds where no other does."""
        rows = []
        while not self.accept("endcases"):
            self.descend()
            value = self.expression()
            while self.accept(",", ";", "&", "if"):
                pass
            rows.append((value, None if self.accept("otherwise") else self._condition()))
            while self.accept(",", ".", ";", "row"):
                pass
        self.nesting -= len(rows)
        if not rows or not all(condition for _, condition in rows[:-1]):
            raise self.source.error("only the last case may be 'otherwise'.", self.peek(-1).start)
        node = rows[-1][0]
        for value, condition in reversed(rows[:-1]):
            node = Node("if", "", (condition or value, value, node), value.start)
        return node

    def _condition(self) -> Node:
        choices = [list(self._comparisons())]
        while word := self.accept("and", "or"):
            choices += [[]] * (word.kind == "or")
            choices[-1] += self._comparisons()
        return joined("or", [joined("and", choice) for choice in choices])

    def _comparisons(self) -> Iterator[Node]:
        left = self.expression()
        if self.peek().kind not in _COMPARISONS:
            raise self.unexpected("a comparison")
        while sign := self.accept(*_COMPARISONS):
            right = self.expression()
            if any(node.kind == "compare" for node in right.walk()):  # it would be written twice
                raise self.source.error("a condition cannot hold cases.", sign.start)
            yield Node("compare", _COMPARISONS[sign.kind], (left, right), sign.start)
            left = right


_DERIVATIVES = (
    "frac { d } { d NAME } NAME",
    "frac { d } { d NAME } ( NAME )",
    "frac { d NAME } { d NAME }",
    "dv { NAME } { NAME }",
    "dot { NAME }",
    "dot NAME",
    "NAME '",
    "NAME ^ '",
    "NAME ^ { ' }",
    "d NAME / d NAME",
)
