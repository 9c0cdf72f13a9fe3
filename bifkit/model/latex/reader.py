"""From LaTeX's equations to the model language."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from bifkit.errors import ModelError
from bifkit.model.latex.formulas import FormulaParser, Names
from bifkit.model.latex.tokens import statements
from bifkit.model.text.printing import as_text
from bifkit.model.text.source import Source, source_of
from bifkit.model.text.syntax import Node
from bifkit.model.text.tokens import Token, quoted
from bifkit.model.text.transcript import Reading

# Without r before the quotes, Python makes control characters of \begin, \frac and \alpha.
_SIGNS = re.compile(r"\\[a-zA-Z]{2}|_\{\w *\+ *1\}")
_UNESCAPED = re.compile(r"[\a\b\f](lpha|eta|egin|rac)")
_NEXT = re.compile(r"(.+?)_?([a-z])\+1")
_MOST_BEFORE = 30  # tokens of a factor before a derivative


class _Left(NamedTuple):
    name: str
    form: str  # in the model language, with {} for the name
    arguments: tuple[str, ...] = ()
    factor: tuple[Token, ...] = ()  # the C of C dV/dt


def is_latex(text: str) -> bool:
    """Tell whether a text, which is not in the model language, has the looks of LaTeX."""
    return bool(_SIGNS.search(text))


def check_raw(text: str) -> None:
    if _UNESCAPED.search(text):
        raise ModelError('Python has changed the backslashes. Write LaTeX as a raw string, r"...".')


def read_latex(source: Source, given: Iterable[str]) -> Reading:
    """`given` holds the names in `params` and `init`, which tell a name from a product."""
    names, sides = Names(given), []
    for tokens in statements(source):
        kinds = [token.kind for token in tokens]
        if "=" not in kinds:
            raise source.error("this is no equation.", tokens[0].start)
        k = kinds.index("=")
        right = FormulaParser(source, tokens[k + 1 :], names, tokens[-1].stop)
        sides.append((_left(FormulaParser(source, tokens[:k], names, tokens[k].start)), right))
    rows = []
    for left, right in sides:
        right.arguments = left.arguments
        value = right.whole()
        if left.factor:
            factor = FormulaParser(source, list(left.factor), names, left.factor[-1].stop).whole()
            value = Node("product", "", (value, Node("invert", "", (factor,), 0)), value.start)
        rows.append(f"{left.form.format(quoted(left.name))} = {as_text(value)}")
    lines = tuple(source.line_of(right.tokens[0].start) for _, right in sides)
    return Reading(Source(source_of("\n".join(rows), source.name).text, source.name, lines))


def _left(parser: FormulaParser) -> _Left:
    """Read a left side, and make its name known."""
    names, tokens = parser.names, parser.tokens
    for first in range(min(len(tokens) - 1, _MOST_BEFORE)):
        parser.position = first
        if (found := parser.derivative()) and parser.peek().kind == "end":
            name, names.time = names.declare(found[0]), found[1] or names.time
            names.states.add(name)
            names.varying.add(name)
            factor = tokens[: first - (first > 0 and tokens[first - 1].kind == "*")]
            return _Left(name, "{}'", factor=tuple(factor))
    parser.position = 0
    written, arguments = _braced_name(parser), list[str]()
    if written and parser.accept("("):
        while not arguments or parser.accept(",", ";"):
            zero = parser.accept("number")
            arguments.append(zero.text if zero else names.of(parser.written_name()))
        parser.expect(")")
    is_start = arguments == ["0"]
    if (
        not written
        or parser.peek().kind != "end"
        or not (is_start or all(map(str.isidentifier, arguments)))
    ):
        raise parser.source.error(
            "the left side must be a first derivative, x_{n+1}, a name, f(x) or x(0).",
            tokens[0].start,
        )
    if step := _NEXT.fullmatch(written):
        written, names.index = step[1], step[2]
    name = names.declare(written)
    if is_start:
        return _Left(name, "{}(0)")
    if arguments and arguments != [names.time]:
        names.functions.add(name)
        return _Left(name, f"{{}}({', '.join(map(quoted, arguments))})", tuple(arguments))
    names.varying.add(name)
    return _Left(name, "{}[n+1]" if step else "{}")


def _braced_name(parser: FormulaParser) -> str:
    """Read a name, also as in ``{x_1}_{n+1}``."""
    if not parser.accept("{"):
        return parser.written_name()
    name = parser.written_name()
    parser.expect("}")
    return name + parser.subscript()
