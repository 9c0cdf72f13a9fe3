"""Cutting model text into tokens, including the typographic signs of text pasted from a PDF."""

import re
import unicodedata
from typing import NamedTuple

from bifkit.model.text.source import MAX_NESTING, Source, normal_name

WORDS = frozenset({"if", "then", "else", "and", "or", "not"})


class Token(NamedTuple):
    kind: str  # "number", "name", "end" (of a statement), or the sign or word itself
    text: str
    start: int
    stop: int


# One character for one, so that columns stay true.
_LOOKALIKES = {
    "-": "−–—‐‑‒﹣－",
    "*": "×·⋅∗∙•＊",
    "/": "÷⁄∕",
    "'": "′’‘´ʹʼ",
    "^": "ˆ",
    " ": "\t\xa0\xad\u200b\u200c\u200d\u200e\u200f\u202a\u202c\u2060\u2061\ufeff",
}
_PLAIN = {ord(odd): plain for plain, odds in _LOOKALIKES.items() for odd in odds}
_PLAIN |= {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width forms
_PLAIN |= dict.fromkeys([*range(0x2000, 0x200B), 0x202F, 0x205F, 0x3000], " ")
_PLAIN[0x2062] = "*"  # the invisible times of MathML

_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_TOKEN = re.compile(
    rf"""(?P<space>[ ]+ | \#[^\n]* | (?:\\|\.\.\.)[ ]*(?:\#[^\n]*)?\n)
    | (?P<number>(?:[0-9]+(?:\.(?!\.)[0-9]*)? | \.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    | (?P<raised>[⁻⁺]?[{_RAISED}]+)
    | (?P<name>[^\W\d{_RAISED}](?:[^\W{_RAISED}]|[\u0300-\u036f])*)
    | (?P<quoted>`[^`\n]+`)
    | (?P<sign>\*\* | [<>=!]= | -> | := | && | \|\| | [-+*/^()\[\]{{}},;:=<>'&|≤≥≠→\n])""",
    re.VERBOSE,
)
_SYNONYMS = {"**": "^", "&": "and", "&&": "and", "|": "or", "||": "or", ":=": "="}
_SYNONYMS |= {"≤": "<=", "≥": ">=", "≠": "!=", "→": "->"}
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_JOINING = frozenset([*"+-*/^=<>", "<=", ">=", "==", "!=", "and", "or", "then", "else"])
_LOST_POWER = re.compile(r"(?:(?<=[×·⋅]10)|(?<=[×·⋅]\s10))[−–-]\d")
_RAISED_POINT = re.compile(rf"[·⋅∙](?!10[-−–^⁻{_RAISED}])\d")
_DOT_ABOVE = "\u0307"
_ADVICE = {
    "%": " Comments start with #, and the remainder is mod(a, b).",
    "!": " Write 'not' for negation, and gamma(n + 1) for a factorial.",
    ".": " Names hold only letters, digits and _: write exp(x), not np.exp(x).",
    "√": " Write sqrt(x).",
    "″": " Write a second-order equation as two of first order.",
    "\\": " Write a whole text in LaTeX, or none of it.",
    "\0": " The text seems to be UTF-16 read as 8-bit text. Model.from_file decodes files.",
    "\ufffd": " The text was decoded with the wrong encoding. Model.from_file decodes files.",
    "\x1b": " It starts a terminal's colour code: copy the text without colours.",
    "@": " If this is an XPP file, give it the suffix .ode and use Model.from_file.",
}


def plain_signs(text: str) -> str:
    """Replace each typographic sign or space by the ASCII one."""
    return text.translate(_PLAIN)


def tokenize(source: Source, start: int = 0, stop: int | None = None) -> list[Token]:
    """Return the tokens of a text, with balanced brackets and an "end" after each statement."""
    text, first = plain_signs(source.text[start:stop]), start
    tokens: list[Token] = []
    while start - first < len(text):
        match = _TOKEN.match(text, start - first)
        if match is None:
            character = source.text[start]
            name = unicodedata.name(character, f"U+{ord(character):04X}").lower()
            advice = _ADVICE.get(text[start - first], "")
            raise source.error(f"unexpected character {character!r} ({name}).{advice}", start)
        if match.lastgroup != "space":
            parts = _parts(match, source, start)
            tokens += [Token(*part, start, first + match.end()) for part in parts]
        start = first + match.end()
    return [*_statements(tokens, source), Token("end", "", start, start)]


def _parts(match: re.Match[str], source: Source, start: int) -> list[tuple[str, str]]:
    text = match[0]
    if match.lastgroup == "number":
        if text == "10" and _LOST_POWER.match(source.text, start + 2):
            raise source.error(
                "this looks like a power of ten whose exponent was not raised. Write 1e-3 for "
                "the power, or put spaces round the minus sign to subtract.",
                start,
            )
        if text.isdigit() and _RAISED_POINT.match(source.text, start + len(text)):
            raise source.error(
                "a raised dot between digits may be a decimal point or a product. Write . or *.",
                start + len(text),
            )
        return [("number", text)]
    if match.lastgroup == "raised":
        sign = [("-", "-")] * text.startswith("⁻")
        return [("^", "^"), *sign, ("number", normal_name(text.lstrip("⁻⁺")))]
    if match.lastgroup == "quoted":
        return [("name", normal_name(text[1:-1]))]
    if match.lastgroup == "sign":
        return [(_SYNONYMS.get(text, text), text)]
    if text in WORDS:
        return [(text, text)]
    apart = unicodedata.normalize("NFD", text)
    name = normal_name(apart.replace(_DOT_ABOVE, ""))
    if not name.isidentifier():
        raise source.error(f"{text!r} is neither a name nor a number.", start)
    return [("name", name)] + [("'", "'")] * apart.count(_DOT_ABOVE)


def _statements(tokens: list[Token], source: Source) -> list[Token]:
    """Check the brackets, and keep only the line ends that end a statement."""
    kept: list[Token] = []
    opened: list[Token] = []
    for token in tokens:
        if token.kind in _CLOSERS:
            opened.append(token)
            if len(opened) > MAX_NESTING:
                raise source.error(
                    f"brackets are nested deeper than the limit of {MAX_NESTING}.", token.start
                )
        elif token.kind in _CLOSERS.values():
            if not opened:
                raise source.error(
                    f"unbalanced bracket: this '{token.text}' was never opened.", token.start
                )
            if _CLOSERS[(opener := opened.pop()).kind] != token.kind:
                raise source.error(
                    f"unbalanced bracket: this '{token.text}' closes a '{opener.text}'.",
                    token.start,
                )
        elif token.kind in ("=", ";") and opened:
            if token.kind == ";" or "\n" in source.text[opened[-1].start : token.start]:
                break  # the next statement has begun
            raise source.error(
                "'=' inside brackets. Close the bracket, or write == to compare.", token.start
            )
        elif token.kind == "\n":
            if opened or not kept or kept[-1].kind in _JOINING or kept[-1].text == "\n":
                continue
        elif token.kind in _JOINING and kept and kept[-1].text == "\n":
            kept.pop()  # no statement starts with an operator, so this line goes on from the last
        kept.append(token)
    if opened:
        raise source.error(
            f"unbalanced bracket: this '{opened[-1].text}' is never closed.", opened[-1].start
        )
    return [token._replace(kind="end") if token.kind in ("\n", ";") else token for token in kept]


def quoted(name: str) -> str:
    """Return a name as model text: in backquotes, unless it reads as a name without them."""
    plain = name.isascii() or all(letter.isascii() or "Α" <= letter <= "ω" for letter in name)
    return name if plain and name.isidentifier() and name not in WORDS else f"`{name}`"
