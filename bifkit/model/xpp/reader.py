"""The statements of an .ode file.

Where XPPAUT runs a file but reads it otherwise than its author can have meant, such as
``par a=1/2`` as 1, the file is refused: neither reading would be safe.
"""

import re

from bifkit.model.text.source import Source, normal_name
from bifkit.model.text.syntax import Document, Node, Statement
from bifkit.model.xpp.formulas import FormulaParser, Resolver, xpp_tokens
from bifkit.model.xpp.lines import expand, unsupported

_NAME = r"[^\W\d]\w*"
_COMMAND = re.compile(r"([A-Za-z]+) +(?=[^ =])")
_EQUATION = re.compile(rf"({_NAME})' *=|d({_NAME})/dt *=", re.IGNORECASE)
_NEXT = re.compile(rf"({_NAME})\( *t *\+ *1 *\) *=", re.IGNORECASE)
_START = re.compile(rf"({_NAME})\( *0 *\) *=")
_DEFINITION = re.compile(rf"(!?) *({_NAME})(?:\(( *{_NAME} *(?:, *{_NAME} *)*)\))? *=")
_AUXILIARY = re.compile(r"([^ =`]+) *=")
_OPTION = re.compile(r"(?<!\w)(\w+)( *= *)([^ ,]+)")

# XPPAUT knows a keyword by its first letters.
_UNSUPPORTED = {
    "w": "noise (wiener)",
    "g": "events (global)",
    "ma": "noise (a Markov process)",
    "t": "a table",
    "v": "an integral (a Volterra equation)",
    "so": "algebraic equations (a DAE)",
    "sp": "a special array (a network sum)",
    "ex": "a DLL (export)",
    "op": "a separate file of options",
}
_WITHOUT_EFFECT = ("b", "se", "on")  # boundary conditions, named sets, the columns of the output


def read_xpp(source: Source) -> Document:
    """Read the text of an .ode file."""
    reader = _Reader(expand(source))
    for line in re.finditer(r"[^ \n][^\n]*", reader.source.text):
        reader.statement(*line.span())
    return reader.finish()


class _Reader:
    def __init__(self, source: Source) -> None:
        self.source, self.document = source, Document(source)
        self.numbers: list[Statement] = []
        self.derived: list[Statement] = []
        self.fixed: list[Statement] = []
        self.functions: list[Statement] = []
        self.auxiliary: list[Statement] = []
        self.constants: list[list[str]] = [[]]  # runs of parameters and numbers, for shift
        self.methods: dict[bool, int] = {}  # whether a method is discrete: where it is named
        self.folded: list[tuple[str, int]] = []
        self.options: dict[str, Node] = {}

    def statement(self, start: int, stop: int) -> None:
        text, document = self.source.text, self.document
        if text[start] == "@":
            self._options(start, stop)
        elif match := _COMMAND.match(text, start, stop):
            self._command(match, stop)
        elif match := _EQUATION.match(text, start, stop) or _NEXT.match(text, start, stop):
            document.equations.append(self._entry(match[match.lastindex or 1], match, stop))
            if match.re is _NEXT:
                document.index = "t"
        elif match := _START.match(text, start, stop):
            parser = self._parser(match.end(), stop)
            document.init.append(Statement(normal_name(match[1]), self._number(parser), start))
            parser.expect("end", "the end of the line")
        elif match := _DEFINITION.match(text, start, stop):
            entry = self._entry(match[2], match, stop)
            if match[3]:
                arguments = tuple(normal_name(name.strip()) for name in match[3].split(","))
                self.functions.append(entry._replace(arguments=arguments))
            elif match[1]:
                self.derived.append(entry)
                self.constants.append([])
            else:
                self.fixed.append(entry)
        elif re.match(r"0 *=", text[start:stop]):
            raise unsupported(self.source, _UNSUPPORTED["so"], start)
        else:
            raise self.source.error("this is not a statement of XPP.", start)

    def _parser(self, start: int, stop: int) -> FormulaParser:
        return FormulaParser(self.source, xpp_tokens(self.source, start, stop))

    def _entry(self, name: str, match: re.Match[str], stop: int) -> Statement:
        return Statement(normal_name(name), self._parser(match.end(), stop).whole(), match.start())

    def _command(self, match: re.Match[str], stop: int) -> None:
        word, start, rest = match[1].lower(), match.start(), match.end()
        if self.source.text[rest] in "('/" and not word.startswith("b"):
            raise self.source.error(
                f"XPPAUT takes '{match[1]}' for a keyword here. Remove the space after it.",
                rest - 1,
            )
        if word[0] in "pn":
            entries = self._values(rest, stop)
            (self.document.params if word[0] == "p" else self.numbers).extend(entries)
            self.constants[-1] += [entry.name for entry in entries]
        elif word[0] == "i":
            self.document.init += self._values(rest, stop)
        elif word.startswith("au") and (named := _AUXILIARY.match(self.source.text, rest, stop)):
            self.auxiliary.append(self._entry(named[1], named, stop))
        elif feature := _UNSUPPORTED.get(word[:2]) or _UNSUPPORTED.get(word[0]):
            raise unsupported(self.source, feature, start)
        elif not word.startswith(_WITHOUT_EFFECT):
            raise self.source.error(f"this is not a statement of XPP ('{match[1]}').", start)

    def _values(self, start: int, stop: int) -> list[Statement]:
        """Read ``a=1, b=2 c``; a name alone has the value 0."""
        parser, entries = self._parser(start, stop), []
        while parser.peek().kind != "end":
            name = parser.expect("name", "a name")
            zero = Node("number", "0", (), name.start)
            entries.append(
                Statement(
                    name.text, self._number(parser) if parser.accept("=") else zero, name.start
                )
            )
            if parser.at_decimal_comma():
                raise parser.decimal_comma()
            while parser.accept(","):
                pass
        return entries

    def _number(self, parser: FormulaParser) -> Node:
        sign = parser.accept("-", "+")
        token, after = parser.take(), parser.peek()
        if token.kind != "number" or not (
            after.kind in (",", "end") or (after.kind == "name" and after.start > token.stop)
        ):
            raise self.source.error(
                "only a plain number can stand here: XPPAUT would not compute a formula, but take "
                "its first digits. Write the number, or use !name=formula for a derived parameter.",
                token.start,
            )
        node = Node("number", token.text, (), token.start)
        return Node("negate", "", (node,), sign.start) if sign and sign.kind == "-" else node

    def _options(self, start: int, stop: int) -> None:
        """Note the few options that change the model; the rest steer XPPAUT's solvers and plots."""
        for match in _OPTION.finditer(self.source.text, start, stop):
            name, value = match[1].lower(), match[3].lower()
            discrete = name.startswith("meth") and value[0] in "d0"
            if name.startswith("dll"):
                raise unsupported(self.source, "a DLL", match.start())
            heeded = match[2] == "=" and match.start() > start + 1
            if not heeded and (discrete or name in ("t0", "fold", "tor_per")):
                raise self.source.error(
                    "XPPAUT would ignore this option. Write '@ name=value', spaced just so.",
                    match.start(),
                )
            if name.startswith("meth") and heeded:
                self.methods[discrete] = match.start()
            elif name == "fold":
                self.folded.append((value, match.start()))
            elif name in ("t0", "tor_per"):
                self.options[name] = self._number(self._parser(*match.span(3)))

    def finish(self) -> Document:
        document = self.document
        if len(self.methods) > 1 and not document.index:
            raise self.source.error(
                "one method makes this a map and another a flow. Remove one.",
                max(self.methods.values()),
            )
        if True in self.methods:
            document.index = "t"
        definitions = [*self.numbers, *self.derived, *self.functions, *self.fixed]
        spellings: dict[str, str] = {}
        for entry in (*document.equations, *document.params, *definitions):
            spellings.setdefault(entry.name.lower(), entry.name)
        rows = [[entry.name for entry in group] for group in (document.equations, self.fixed)]
        resolver = Resolver(
            self.source, spellings, rows + self.constants, self.numbers, self.options.get("t0")
        )

        def resolved(entries: list[Statement]) -> list[Statement]:
            results = []
            for name, value, start, arguments in entries:
                arguments = tuple(spellings.get(a.lower(), a.lower()) for a in arguments)
                bound = {a.lower(): Node("name", a, (), start) for a in arguments}
                name = spellings.get(name.lower(), name)
                results.append(Statement(name, resolver.resolve(value, bound), start, arguments))
            return results

        document.equations, document.params = (
            resolved(document.equations),
            resolved(document.params),
        )
        document.definitions = resolved(definitions)
        document.init = list({entry.name: entry for entry in resolved(document.init)}.values())
        self._check_order()
        taken = set(spellings)
        for original, entry in zip(self.auxiliary, resolved(self.auxiliary)):
            if (entry.value.kind, entry.value.text) != ("name", entry.name):
                name = original.name
                while name.lower() in taken:  # XPP keeps these apart from the names in formulas
                    name += "_aux"
                taken.add(name.lower())
                document.definitions.append(entry._replace(name=name))
        turn = Node("product", "", (Node("number", "2", (), 0), Node("name", "pi", (), 0)), 0)
        for name, start in self.folded:
            if name in spellings:
                period = self.options.get("tor_per", turn)
                document.angles.append(Statement(spellings[name], period, start))
        return document

    def _check_order(self) -> None:
        """Refuse what XPPAUT would compute from a value left over from an earlier evaluation."""
        uses = {
            entry.name: {node.text for node in entry.value.walk() if node.kind in ("name", "call")}
            - set(entry.arguments)
            for entry in self.document.definitions
        }
        users: dict[str, list[str]] = {}
        for name, used in uses.items():
            for other in used:
                users.setdefault(other, []).append(name)

        def reached(names: list[str], seen: set[str]) -> list[str]:
            """Return the names not yet seen that use any of these, directly or not."""
            found = list(names)
            for name in found:
                fresh = [user for user in users.get(name, ()) if user not in seen]
                seen.update(fresh)
                found += fresh
            return found[len(names) :]

        states = [entry.name for entry in self.document.equations]
        varying = set(reached(states if "t" in uses else [*states, "t"], set()))
        for entry in self.derived:
            if entry.name in varying:
                raise self.source.error(
                    f"the derived parameter '{entry.name}' uses a state or the time, which XPPAUT "
                    "would freeze. Remove the '!'.",
                    entry.start,
                )
        starts, seen = {entry.name: entry.start for entry in self.fixed}, set[str]()
        # A constant is stale only in the very first evaluation, which matters only to a map.
        is_map = self.document.index is not None
        for entry in reversed(self.fixed):
            for user in reached([entry.name], seen) if entry.name in varying or is_map else ():
                if starts.get(user, entry.start) < entry.start:
                    raise self.source.error(
                        f"'{user}' uses '{entry.name}', which is defined later, on line "
                        f"{self.source.line_of(entry.start)}. XPPAUT would use an old value of it. "
                        "Swap the two.",
                        starts[user],
                    )
