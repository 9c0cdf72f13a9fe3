"""From the text of a file to libsbml's model, with all that must be refused before it is used."""

import re
from itertools import pairwise
from typing import Any
from xml.parsers import expat

from bifkit.errors import ModelError

MAX_BYTES = 30_000_000
MAX_LEVELS = 200  # of nested elements; libsbml recurses on them, and would overrun its stack
MAX_OPERANDS = 5_000  # of one operation, for the same reason

_DECLARATION = re.compile(r"\A(\s*)<\?xml\s[^>\n]*\?>")
_DESCRIPTIVE = ("notes", "annotation")
_DRAWING = re.compile(r"[Pp]ackage '?(layout|render)")
_PACKAGES = {"comp": "submodels", "fbc": "flux balance", "qual": "a logical model"}
_PACKAGE = re.compile(r"http://www.sbml.org/sbml/level3/version\d/(\w+)/version\d+ required")


def refusal(name: str, line: int, message: str) -> ModelError:
    return ModelError(f"{name}, line {line}: {message}")


def unsupported(name: str, features: dict[str, int]) -> ModelError:
    """Return the error for features, each with its first line."""
    (first, line), *others = features.items()
    listing = " and ".join([first, *(f"{feature} (line {at})" for feature, at in others)])
    return refusal(
        name, line, f"the file uses {listing}. bifkit reads only ordinary differential equations."
    )


def library() -> Any:
    try:
        import libsbml
    except ImportError:
        raise ModelError(
            'Reading SBML needs python-libsbml. Run pip install "bifkit[sbml]".'
        ) from None
    return libsbml


def parse(text: str, name: str) -> Any:
    """Return the document of a text. Its model lives only as long as it does."""
    # Only notes and labels may hold other characters, so the encoding cannot matter.
    text = re.sub(r"[^\t\n -~]", lambda odd: "x" if odd[0].isalpha() else " ", text)
    text = _DECLARATION.sub(r"\1", text)
    bare = _Survey(name).without_descriptions(text)
    libsbml = library()
    document = libsbml.readSBMLFromString(f'<?xml version="1.0" encoding="UTF-8"?>{bare}')
    for error in map(document.getError, range(document.getNumErrors())):
        if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR and _changes_meaning(error, libsbml):
            details = " ".join(error.getMessage().rpartition("Reference:")[2].split("\n")[1:])
            cause = f"{error.getShortMessage()}. {details.strip()}".strip()
            raise refusal(name, error.getLine(), f"this is not valid SBML: {cause:.300}")
    if document.getLevel() == 1:
        raise ModelError(f"{name} is SBML Level 1. Convert it to Level 2 or 3.")
    if document.getModel() is None:
        raise ModelError(f"{name} holds no model.")
    return document


def _changes_meaning(error: Any, libsbml: Any) -> bool:
    """Tell a fault that drops a part of the equations from one in layout, units or labels."""
    harmless = (
        libsbml.InvalidSBOTermSyntax,
        libsbml.InvalidMetaidSyntax,
        libsbml.InvalidUnitIdSyntax,
        libsbml.EmptyListElement,
        libsbml.EmptyListInReaction,
        libsbml.EmptyListInKineticLaw,
        libsbml.EmptyListOfUnits,
        libsbml.NoReactantsOrProducts,
        libsbml.IncorrectOrderInModel,
    )
    is_core = error.getPackage() in ("", "core") and not _DRAWING.search(error.getMessage())
    return is_core and error.getErrorId() not in harmless


class _Survey:
    """A first pass by Python's own parser, which opens nothing and is safe at any depth."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._parser = parser = expat.ParserCreate(namespace_separator=" ")
        parser.StartElementHandler, parser.EndElementHandler = self._open, self._close
        parser.StartDoctypeDeclHandler = self._doctype
        self._children = [0]  # of each open element
        self._inside = 0  # levels of a description
        self._cuts: list[int] = []  # where the content of each description starts and ends
        self._text = ""
        self._features: dict[str, int] = {}

    def without_descriptions(self, text: str) -> str:
        """Check a text, and blank its notes and annotations, in which many files have faults."""
        self._text = text
        try:
            self._parser.Parse(text, True)
        except expat.ExpatError as error:
            cause = expat.ErrorString(error.code)
            raise refusal(self._name, error.lineno, f"this is not XML ({cause}).") from None
        if self._features:
            raise unsupported(self._name, self._features)
        ends = [0, *self._cuts, len(text)]
        parts = [text[start:stop] for start, stop in pairwise(ends)]
        parts[1::2] = ["\n" * part.count("\n") for part in parts[1::2]]
        return "".join(parts)

    def _error(self, message: str) -> ModelError:
        return refusal(self._name, self._parser.CurrentLineNumber, message)

    def _doctype(self, *_: Any) -> None:
        raise self._error("SBML has no DOCTYPE, and one could name other files. Remove it.")

    def _open(self, tag: str, attributes: dict[str, str]) -> None:
        home, _, tag = tag.rpartition(" ")
        if len(self._children) == 1 and tag != "sbml":
            raise self._error(f"this is not SBML: its root is <{tag:.40}>. Export it as SBML.")
        self._children[-1] += 1
        if home.endswith("MathML") and self._children[-1] > MAX_OPERANDS:
            raise self._error(f"an operation is over the limit of {MAX_OPERANDS:,} operands.")
        self._children.append(0)
        if len(self._children) > MAX_LEVELS:
            raise self._error(f"elements are nested deeper than the limit of {MAX_LEVELS}.")
        if self._inside or (tag in _DESCRIPTIVE and not home.endswith("MathML")):
            self._inside += 1
            if self._inside == 1:
                self._cuts.append(self._parser.CurrentByteIndex)
        else:
            for feature in _features(tag, attributes):
                self._features.setdefault(feature, self._parser.CurrentLineNumber)

    def _close(self, tag: str) -> None:
        self._children.pop()
        if self._inside == 1:
            place = self._parser.CurrentByteIndex  # after <notes/>, but before </notes>
            is_empty = self._text.find("<", self._cuts[-1] + 1) >= place
            is_closed = is_empty and self._text.endswith("/>", 0, place)
            self._cuts.append(place if is_closed else self._text.index(">", place) + 1)
        self._inside = max(self._inside - 1, 0)


def _features(tag: str, attributes: dict[str, str]) -> list[str]:
    """Return what an element uses that is no ordinary differential equation."""
    is_true = {key for key, value in attributes.items() if value.strip() in ("true", "1")}
    packages = [match[1] for key in is_true if (match := _PACKAGE.fullmatch(key))]
    found = {
        "events": tag == "event",
        "a delay": attributes.get("definitionURL", "").endswith("/delay"),
        "algebraic rules": tag == "algebraicRule",
        "fast reactions": tag == "reaction" and "fast" in is_true,
        "the package fbc (flux balance)": tag == "listOfObjectives",
    }
    found |= {
        f"the package {package}" + f" ({_PACKAGES.get(package)})" * (package in _PACKAGES): True
        for package in packages
        if package != "comp"  # often declared, and seldom used
    }
    found["the package comp (submodels)"] = tag in ("submodel", "externalModelDefinition")
    return [feature for feature, is_used in found.items() if is_used]
