"""Cutting LaTeX into statements of tokens, without all that only sets the type."""

import re
import unicodedata
from functools import cache

from bifkit.model.text.builtin import BUILTINS
from bifkit.model.text.source import Source, normal_name
from bifkit.model.text.tokens import Token, plain_signs

_GREEK = re.compile(
    "(?:var)?(alpha|beta|[gG]amma|[dD]elta|epsilon|zeta|eta|[tT]heta|iota|kappa|[lL]ambda|mu|nu"
    "|[xX]i|[pP]i|rho|[sS]igma|tau|[uU]psilon|[pP]hi|chi|[pP]si|[oO]mega|ell)"
)
_TOKEN = re.compile(
    r"""(?P<idle>[ ~]+ | %[^\n]* | \\[,;:!\ ] | \\(?:left|right)\.
        | \\(?:label|tag\*?|[hv]space)\{[^{}]*\}
        | \\(?:left|right|[bB]igg?[lrm]?|nonumber|notag|displaystyle|textstyle|rm)(?![a-zA-Z]))
    | (?P<cases>\\begin\{d?cases\}) | (?P<endcases>\\end\{d?cases\})
    | (?P<row>\\\\\*?(?:\[[-.\d]+\w\w\])?)
    | (?P<gap>\n | \$ | \\[][()] | \\q?quad(?![a-zA-Z]) | \\end\{[\w*]+\}
        | \\begin\{(?:array|alignat\*?|alignedat)\}\{[^{}]*\} | \\begin\{[\w*]+\})
    | \\(?:math(?:rm|it|sf|cal|bf)|text(?:rm|it)?|mbox|operatorname)
        [ ]*\{(?P<word>(?:[\w ,]|\\_)*)\}
    | (?P<command>\\[a-zA-Z]+) | (?P<number>[0-9]+(?:\.[0-9]+)? | \.[0-9]+) | (?P<letter>[^\W\d_])
    | (?P<sign>\\[{}] | [-+*/^_=<>'|&,;.()\[\]{}] | :=)""",
    re.VERBOSE,
)
_SIGNS = {"cdot": "*", "times": "*", "ast": "*", "div": "/", "prime": "'", "equiv": "="}
_SIGNS |= {"lt": "<", "gt": ">", "le": "<=", "leq": "<=", "ge": ">=", "geq": ">=", "ne": "!="}
_SIGNS |= {"neq": "!=", "lvert": "|", "rvert": "|", "vert": "|", "coloneqq": "=", ":=": "="}
_SIGNS |= {"dfrac": "frac", "tfrac": "frac", "cfrac": "frac", "odv": "dv", "diff": "d", "dd": "d"}
_SIGNS |= {"partial": "d", "overline": "bar", "widehat": "hat", "widetilde": "tilde"}
_COMMANDS = ("frac", "sqrt", "dot", "dv", "bar", "hat", "tilde")
_PROSE = {"where": "gap", "with": "gap", "": "idle", "if": "if", "for": "if", "when": "if"}
_PROSE |= {"otherwise": "otherwise", "else": "otherwise", "and": "and", "or": "or"}
OPENERS = {"(": ")", "[": "]", "{": "}", "\\{": "\\}", "cases": "endcases"}
_JOINING = tuple("+-*/=^_")


def spelled(name: str) -> str:
    """Return one spelling for `β_1`, `beta_1` and `beta1`."""
    return "".join(map(_letter, name)).replace("_", "")


@cache
def _letter(character: str) -> str:
    words = unicodedata.name(character, "").replace("LAMDA", "LAMBDA").split()
    if words[:1] != ["GREEK"]:
        return character
    return words[-1].capitalize() if "CAPITAL" in words else words[-1].lower()


def _tokens(source: Source) -> list[Token]:
    text, start, tokens = plain_signs(source.text), 0, []
    while start < len(text):
        if not (match := _TOKEN.match(text, start)):
            advice = ' In Python, write LaTeX as a raw string: r"...".' * (text[start] < " ")
            raise source.error(f"unexpected character {text[start]!r}.{advice}", start)
        kind = match.lastgroup or ""
        word = match[kind]
        if kind == "word":
            word = word.strip(" ,").replace("\\_", "_")
            kind = _PROSE.get(word, "letter" if word == "d" else "word")
        elif kind == "command" and (greek := _GREEK.fullmatch(word[1:])):
            kind, word = "word", greek[1]
        elif kind == "letter" and not word.isascii():
            kind, word = "word", _letter(normal_name(word)[0])
        elif kind in ("command", "sign"):
            bare = word[1:] if kind == "command" else word
            kind = _SIGNS.get(bare, bare if bare in _COMMANDS or bare in BUILTINS else word)
            kind, word = ("letter", "d") if kind == "d" else (kind, word)
        if kind != "idle":
            tokens.append(Token(kind, word, start, match.end()))
        start = match.end()
    return tokens


def statements(source: Source) -> list[list[Token]]:
    """Return the tokens of each equation. A row without ``=`` goes on from the one above."""
    pieces: list[list[Token]] = [[]]
    depth, cases = 0, list[bool]()
    tokens = _tokens(source)
    for k, token in enumerate(tokens):
        kind = token.kind
        is_outside = not pieces[-1] or (kind == "endcases" and cases[-1:] != [True])
        if kind == "cases":
            cases.append(not is_outside)
        elif kind == "endcases" and cases:
            is_outside = not cases.pop()
        if kind in ("cases", "endcases", "\\{") and is_outside:  # a brace round the whole system
            kind = "gap"
        depth += (kind in OPENERS) - (kind in OPENERS.values())
        if depth <= 0 and kind in ("row", "gap", ",", ";", ".", "and"):
            depth = 0
            pieces.append([])
        elif kind != "gap" and (kind not in ("row", "&") or any(cases)):
            pieces[-1].append(tokens[k])
    joined: list[list[Token]] = []
    has_sides = True
    for piece in filter(None, pieces):
        is_new = "=" in (token.kind for token in piece) and piece[0].kind not in _JOINING
        if not joined or (has_sides and is_new):
            joined.append([])
            has_sides = False
        elif _is_punctuated(source, joined[-1][-1], piece[0]):
            raise source.error("this is no equation, and no part of one.", piece[0].start)
        joined[-1] += piece
        has_sides = has_sides or "=" in (token.kind for token in piece)
    return joined


def _is_punctuated(source: Source, before: Token, after: Token) -> bool:
    return bool(re.match(r"[ }]*[,;.]", source.text[before.stop : after.start]))
