"""The statements of an .ode file.

Where XPPAUT runs a line otherwise than it is written, such as ``par a=1/2`` as 1, it is read as
XPPAUT reads it, since published results came from that. A remark names each such line.
"""

import re
from functools import partial

from bifkit.model.text.source import Source, normal_name
from bifkit.model.text.syntax import Document, Node, Statement
from bifkit.model.xpp import tables
from bifkit.model.xpp.dependence import Dependence, Event, names_in
from bifkit.model.xpp.formulas import FormulaParser, Resolver, xpp_tokens
from bifkit.model.xpp.lines import expand
from bifkit.model.xpp.numbers import leading_number, literal, named_numbers
from bifkit.model.xpp.remarks import Remarks, unsupported

_NAME = r"[^\W\d]\w*"
_COMMAND = re.compile(r"([A-Za-z]+) +(?=[^ =])")
_EQUATION = re.compile(rf"({_NAME})' *=|d({_NAME})/dt *=", re.IGNORECASE)
_NEXT = re.compile(rf"({_NAME})\( *t *\+ *1 *\) *=", re.IGNORECASE)
_START = re.compile(rf"({_NAME})\( *0 *\) *(:?)=")
_DEFINITION = re.compile(rf"(!?) *({_NAME})(?:\(( *{_NAME} *(?:, *{_NAME} *)*)\))? *=")
_AUXILIARY = re.compile(r"([^ =`]+) *=")
_OPTION = re.compile(r"(?<!\w)(\w+)( *= *)([^ ,]+)")
_EVENT = re.compile(r"[-+]?[0-9]+ ++(?:\{([^{}]*)\} *|([^{}]++))\{([^{}]*)\}")
_TABLE = re.compile(rf"({_NAME}) +(?:% +([0-9]{{1,9}}) +(\S+) +(\S+) +(?=\S)|(=)|\S+$)")
_MARKOV = re.compile(rf"{_NAME} +[0-9]+$")

# XPPAUT knows a keyword by its first letters.
_UNSUPPORTED = {
    "v": "an integral (a Volterra equation)",
    "so": "algebraic equations (a DAE)",
    "sp": "a special array (a network sum)",
    "ex": "a DLL (export)",
}
_DECLARATIONS = ("p", "par", "param", "params", "num", "number", "init", "wiener")
# Boundary conditions, named sets, and the columns of the output.
_WITHOUT_EFFECT = ("b", "bc", "bdry", "bndry", "boundary", "set", "only")


def read_xpp(source: Source) -> Document:
    """Read the text of an .ode file."""
    remarks = Remarks(source.name)
    reader = _Reader(expand(source, remarks), remarks)
    for line in re.finditer(r"[^ \n][^\n]*", reader.source.text):
        reader.statement(*line.span())
    return reader.finish()


class _Reader:
    def __init__(self, source: Source, remarks: Remarks) -> None:
        self.source, self.document, self.remarks = source, Document(source), remarks
        self.numbers: list[Statement] = []
        self.derived: list[Statement] = []
        self.fixed: list[Statement] = []
        self.functions: list[Statement] = []
        self.auxiliary: list[Statement] = []
        self.constants: list[list[str]] = [[]]  # runs of parameters and numbers, for shift
        self.methods: dict[bool, int] = {}  # whether a method is discrete: where it is named
        self.folded: list[tuple[str, int]] = []
        self.options: dict[str, Node] = {}
        self.events: list[Event] = []
        self.tables: dict[str, tables.Values] = {}
        self.tabulated: list[Statement] = []  # with the node "values" or "sampled" for a formula
        self.word_lists: list[tuple[str, list[Statement], int]] = []  # declarations, or prose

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
            value = (
                self._parser(match.end(), stop).whole()
                if match[2]
                else leading_number(self.source, match.end(), stop, self.remarks)
            )
            document.init.append(Statement(normal_name(match[1]), value, start))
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
        elif "=" in text[start:stop].partition(" ")[0]:
            raise self.source.error("this is not a statement of XPP.", start)
        else:
            self._skip(start)

    def _skip(self, start: int) -> None:
        shown = self.source.text[start : start + 40].partition("\n")[0]
        self.remarks.add(self.source, start, f"'{shown}' is not a statement, and is skipped.")

    def _parser(self, start: int, stop: int) -> FormulaParser:
        return FormulaParser(self.source, xpp_tokens(self.source, start, stop))

    def _entry(self, name: str, match: re.Match[str], stop: int) -> Statement:
        return Statement(normal_name(name), self._parser(match.end(), stop).whole(), match.start())

    def _command(self, match: re.Match[str], stop: int) -> None:
        word, start, rest = match[1].lower(), match.start(), match.end()
        text = self.source.text[rest:stop]
        if word in _WITHOUT_EFFECT and not text.startswith("(0)"):
            return
        if text.startswith("(0)"):
            self._skip(start)
        elif text[0] in "('/" and "=" in text:
            raise self.source.error(
                f"XPPAUT takes '{match[1]}' for a keyword here. Remove the space after it.",
                rest - 1,
            )
        elif word[0] in "pniw":
            if word in _DECLARATIONS or ("=" in text and word[0] != "w"):
                self._declare(word[0], named_numbers(self.source, rest, stop, self.remarks), start)
            else:
                words = named_numbers(self.source, rest, stop, Remarks(""))
                self.word_lists.append((word[0], words, start))
        elif word.startswith("au") and (named := _AUXILIARY.match(self.source.text, rest, stop)):
            self.auxiliary.append(self._entry(named[1], named, stop))
        elif word[0] == "g" and "{" in text:
            self._event(start, rest, stop)
        elif word.startswith("ta") and (table := _TABLE.match(self.source.text, rest, stop)):
            self._table(table, stop)
        elif word.startswith("ma") and _MARKOV.match(text):
            raise unsupported(self.source, "noise (a Markov process)", start)
        elif word.startswith("op"):
            message = "the file of options is not read. State a method or t0 in a line with @."
            self.remarks.add(self.source, start, message)
        elif (feature := _UNSUPPORTED.get(word[:2]) or _UNSUPPORTED.get(word[0])) and (
            _AUXILIARY.match(text) or text[0] == "{"
        ):
            raise unsupported(self.source, feature, start)
        else:
            self._skip(start)

    def _declare(self, letter: str, entries: list[Statement], start: int) -> None:
        if letter == "w":
            entries = [entry._replace(value=literal(0, start)) for entry in entries]
            self.remarks.add(self.source, start, "the noise (wiener) is set to zero.")
        lists = {"p": self.document.params, "i": self.document.init}
        lists.get(letter, self.numbers).extend(entries)
        if letter != "i":
            self.constants[-1] += [entry.name for entry in entries]

    def _settle_word_lists(self) -> None:
        """Tell ``pars a b`` from ``Parameters of the cell``: the file uses what it declares."""
        document = self.document
        groups = (document.equations, self.derived, self.fixed, self.functions, self.tabulated)
        entries = [entry for group in groups for entry in group]
        used = {x.lower() for entry in entries + self.auxiliary for x in names_in(entry.value)}
        unknown = used - {entry.name.lower() for entry in entries + document.params + self.numbers}
        for letter, words, start in self.word_lists:
            if letter == "i" or not any(entry.name.lower() in unknown for entry in words):
                self._skip(start)
            else:
                self._declare(letter, words, start)
        document.params.sort(key=lambda entry: entry.start)

    def _event(self, start: int, rest: int, stop: int) -> None:
        if not (match := _EVENT.match(self.source.text, rest, stop)):
            raise self.source.error("write events as global SIGN CONDITION {NAME=...}.", start)
        condition = self._parser(*match.span(1 if match[1] is not None else 2)).whole()
        changes = (change.partition("=")[0].strip() for change in match[3].split(";"))
        self.events.append(Event(names_in(condition), [x for x in changes if x], start))

    def _table(self, match: re.Match[str], stop: int) -> None:
        source, name, start = self.source, normal_name(match[1]), match.start()
        if match[2]:
            if int(match[2]) < 2:
                raise source.error("a table needs at least 2 points.", match.start(2))
            ends = [leading_number(source, *match.span(k), self.remarks) for k in (3, 4)]
            node = Node(
                "sampled", match[2], (*ends, self._parser(match.end(), stop).whole()), start
            )
        elif match[5] and (values := tables.values_of(source.text[match.end() : stop].split())):
            self.tables[name.lower()], node = values, Node("values", "", (), start)
        else:
            reason = (
                f"the table '{name}' cannot be read. Its file must lie in the model's folder, and "
                f"hold a count, two ends and at most {tables.MOST_VALUES:,} values, one to a line."
            )
            node = Node("absent", reason, (), start)
        self.tabulated.append(Statement(name, node, start, ("t",)))

    def _options(self, start: int, stop: int) -> None:
        """Note the few options that change the model; the rest steer XPPAUT's solvers and plots."""
        for match in _OPTION.finditer(self.source.text, start, stop):
            name, value = match[1].lower(), match[3].lower()
            discrete = name.startswith("meth") and value[0] in "d0"
            if name.startswith("dll"):
                raise unsupported(self.source, "a DLL", match.start())
            heeded = match[2] == "=" and match.start() > start + 1
            if not heeded and discrete:
                raise self.source.error(
                    "XPPAUT would ignore this option. Write '@ name=value', spaced just so.",
                    match.start(),
                )
            if not heeded and name in ("t0", "fold", "tor_per"):
                message = f"{name} is ignored, as in XPPAUT, which needs '@ name=value'."
                self.remarks.add(self.source, start, message)
            elif name.startswith("meth") and heeded:
                self.methods[discrete] = match.start()
            elif name == "fold":
                self.folded.append((value, match.start()))
            elif name in ("t0", "tor_per"):
                self.options[name] = leading_number(self.source, *match.span(3), self.remarks)

    def finish(self) -> Document:
        document = self.document
        if len(self.methods) > 1 and not document.index:
            raise self.source.error(
                "one method makes this a map and another a flow. Remove one.",
                max(self.methods.values()),
            )
        if True in self.methods:
            document.index = "t"
        self._settle_word_lists()
        definitions = [*self.numbers, *self.derived, *self.functions, *self.fixed]
        spellings: dict[str, str] = {}
        for entry in (*document.equations, *document.params, *definitions, *self.tabulated):
            spellings.setdefault(entry.name.lower(), entry.name)
        rows = [[entry.name for entry in group] for group in (document.equations, self.fixed)]
        places, start_time = rows + self.constants, self.options.get("t0")
        resolver = Resolver(
            self.source, spellings, places, self.numbers, start_time, self.tables, self.remarks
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
        taken = set(spellings)
        for original, entry in zip(self.auxiliary, resolved(self.auxiliary)):
            if (entry.value.kind, entry.value.text) != ("name", entry.name):
                name = original.name
                while name.lower() in taken:  # XPP keeps these apart from the names in formulas
                    name += "_aux"
                taken.add(name.lower())
                document.definitions.append(entry._replace(name=name))
        document.definitions += self._tables_as_functions(resolver)
        resolver.is_start = True
        document.init = list({entry.name: entry for entry in resolved(document.init)}.values())
        self._follow_dependence(spellings)
        turn = Node("product", "", (Node("number", "2", (), 0), Node("name", "pi", (), 0)), 0)
        for name, start in self.folded:
            if name in spellings:
                period = self.options.get("tor_per", turn)
                document.angles.append(Statement(spellings[name], period, start))
        document.remarks = self.remarks.texts()
        return document

    def _tables_as_functions(self, resolver: Resolver) -> list[Statement]:
        functions = []
        # Formulas come first, since they may look values up.
        for entry in sorted(self.tabulated, key=lambda entry: entry.value.kind == "values"):
            node, word, x = entry.value, entry.name.lower(), Node("name", "t", (), entry.start)
            if node.kind == "sampled":
                low, high, formula = node.parts
                at = partial(_at, resolver, formula)
                node = tables.sampled(at, int(node.text), low, high, x)
            elif node.kind == "values" and word not in resolver.looked_up:
                continue
            elif node.kind == "values" and len(self.tables[word].heights) > tables.MOST_PIECES:
                reason = (
                    f"the table '{entry.name}' is used at a variable place, and is over the limit "
                    f"of {tables.MOST_PIECES:,} values for that."
                )
                node = Node("absent", reason, (), entry.start)
            elif node.kind == "values":
                node = self.tables[word].formula(x)
            functions.append(entry._replace(value=node))
        return functions

    def _follow_dependence(self, spellings: dict[str, str]) -> None:
        dependence = Dependence(self.document, self.remarks)
        for watched, targets, start in self.events:
            watched = {spellings.get(name.lower(), name) for name in watched}
            targets = [spellings.get(name.lower(), name) for name in targets]
            dependence.leave_out(Event(watched, targets, start))
        dependence.leave_out_absent()
        dependence.check_constant(self.derived, "derived parameter", "Remove the '!'.")
        dependence.check_constant(self.tabulated, "table", "Make it a function.")
        dependence.check_order(self.fixed)


def _at(resolver: Resolver, formula: Node, place: Node) -> Node:
    return resolver.resolve(formula, {"t": place})
