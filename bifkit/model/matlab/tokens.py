"""Cutting MATLAB code into tokens. What cannot be read is a "bad" token, not yet an error."""

import re

from bifkit.model.text.source import Source, normal_name
from bifkit.model.text.tokens import Token, plain_signs

OPENERS = ("if", "for", "while", "switch", "try", "arguments")
_WORDS = {*OPENERS, "function", "elseif", "else", "case", "otherwise", "catch", "end"}
_WORDS |= {"global", "persistent", "return", "break", "continue"}
_SYNONYMS = {f"end{word}": "end" for word in ("function", "if", "for", "while", "switch")}
_SYNONYMS |= {"parfor": "for", "!=": "~=", "!": "~", "**": "^", ".'": "'"}

_TOKEN = re.compile(
    r"""(?P<space>[ ]+ | [%\#][^\n]* | \.\.\.[^\n]*\n?(?:[ ]*%[^\n]*\n)*)
    | (?P<number>(?:[0-9]+(?:\.(?![*/\\^']|\.\.)[0-9]*)? | \.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    | (?P<name>[^\W\d⁰¹²³⁴-⁹][^\W⁰¹²³⁴-⁹]*)
    | (?P<string>'(?:[^'\n]|'')*' | "(?:[^"\n]|"")*")
    | (?P<sign>\*\* | \.[*/\\^'] | [<>=~!]= | && | \|\| | [-+*/\\^()\[\]{},;:=<>&|~!@.\n])
    | (?P<bad>.)""",
    re.VERBOSE,
)
_TRANSPOSE = re.compile("(?P<sign>')")
_BLOCK_MARK = re.compile(r"^ *%([{}]) *$", re.MULTILINE)
_COMMAND = re.compile(r" +(?:[\w']|-[A-Za-z]+\b(?! *[-+*/^(]))[^\n;,%]*")  # as in `hold on`
_ENDS_OPERAND = ("number", "name", "string", ")", "]", "}", "'", "last")
_STARTS_OPERAND = re.compile(r"""[\w'"(\[{@]|\.[0-9]|[-+](?![ \n])|[~!](?!=)""")


def tokenize(source: Source) -> list[Token]:
    """Return the tokens, with the commas that spaces imply in brackets, and a last one, "eof"."""
    text = _without_blocks(plain_signs(source.text))
    tokens = [Token("\n", "\n", 0, 0)]
    opened: list[str] = []
    start = 0
    while start < len(text):
        last = tokens[-1]
        follows = last.kind in _ENDS_OPERAND
        is_apart = opened[-1:] in (["["], ["{"]) and last.stop < start
        match = (follows and not is_apart and _TRANSPOSE.match(text, start)) or _TOKEN.match(
            text, start
        )
        assert match, "any character is at least a bad token"
        kind, word, stop = match.lastgroup or "", match[0], match.end()
        if kind == "space":
            start = stop
            continue
        if follows and is_apart and _STARTS_OPERAND.match(text, start):
            tokens.append(Token(",", ",", start, start))
        if kind == "sign" or (kind == "name" and last.kind != "."):
            plain = _SYNONYMS.get(word, word)
            kind = plain if kind == "sign" or plain in _WORDS else kind
        if kind == "end" and opened:
            kind = "last"
        elif kind == "name" and not opened and last.kind in ("\n", ";", ","):
            if command := _COMMAND.match(text, stop):
                kind, stop = "command", command.end()
        elif kind in ("(", "[", "{"):
            opened.append(kind)
        elif kind in (")", "]", "}"):
            del opened[-1:]
        elif kind == "\n" and opened[-1:] == ["("]:
            opened.clear()  # the bracket is never closed, and the next line may be sound
        elif kind in ("\n", ";") and opened:
            kind = "row"
        tokens.append(Token(kind, normal_name(word) if kind == "name" else word, start, stop))
        start = stop
    return [*tokens, Token("eof", "", start, start)]


def _without_blocks(text: str) -> str:
    """Blank the comments between lines of ``%{`` and ``%}``."""
    pieces, depth, start = [], 0, 0
    for mark in _BLOCK_MARK.finditer(text):
        if depth == (mark[1] == "}"):
            piece, start = text[start : mark.end()], mark.end()
            pieces.append(re.sub(r"[^\n]", " ", piece) if depth else piece)
        depth = max(depth + (1 if mark[1] == "{" else -1), 0)
    return "".join(pieces) + ("" if depth else text[start:])
