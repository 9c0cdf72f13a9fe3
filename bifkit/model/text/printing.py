"""Write the tree of an expression as text or LaTeX, with its terms in the user's own order."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable

from bifkit.model.text.syntax import Node
from bifkit.model.text.tokens import quoted

# From the tightest binding to the loosest. Any other kind binds like a name.
_ATOM, _POWER, _PRODUCT, _SUM, _COMPARISON, _NOT, _AND, _OR = range(8)
_BINDING = {"power": _POWER, "product": _PRODUCT, "invert": _PRODUCT, "negate": _SUM, "sum": _SUM}
_BINDING |= {"compare": _COMPARISON, "not": _NOT, "and": _AND, "or": _OR}

_GREEK = re.compile(
    "alpha|beta|[gG]amma|[dD]elta|epsilon|zeta|eta|[tT]heta|iota|kappa|[lL]ambda|mu|nu|[xX]i|[pP]i"
    "|rho|[sS]igma|tau|upsilon|[pP]hi|chi|[pP]si|[oO]mega"
)
_SHORT_GREEK = {"eps": r"\varepsilon ", "lam": r"\lambda "}
_SIGNS = {"<=": r"\le", ">=": r"\ge", "==": "=", "!=": r"\ne", "<": r"\lt", ">": r"\gt"}


def as_text(node: Node, loosest: int = _OR) -> str:
    """Return the expression in the model language; in brackets if looser than `loosest`."""
    kind, parts, binding = node.kind, node.parts, _BINDING.get(node.kind, _ATOM)
    if kind in ("number", "name", "rate"):
        text = (node.text if kind == "number" else quoted(node.text)) + "'" * (kind == "rate")
    elif kind == "sum":
        text = _sum(parts, as_text)
    elif kind == "product":
        text = as_text(parts[0], _SUM if parts[0].kind == "negate" else _PRODUCT) + "".join(
            f"/{as_text(p.parts[0], _POWER)}" if p.kind == "invert" else f"*{as_text(p, _PRODUCT)}"
            for p in parts[1:]
        )
    elif kind in ("negate", "invert", "not"):
        prefix = {"negate": "-", "invert": "1/", "not": "not "}[kind]
        text = prefix + as_text(parts[0], binding - 1)
    elif kind in _BINDING:
        sign = "^" if kind == "power" else f" {node.text or kind} "
        text = sign.join(as_text(part, binding - 1) for part in parts)
    else:
        inside = ", ".join(as_text(part) for part in parts)
        text = f"{node.text}[{inside}]" if kind == "indexed" else f"{node.text or kind}({inside})"
    return text if binding <= loosest else f"({text})"


def as_latex(node: Node, loosest: int = _OR) -> str:
    """Return the expression in LaTeX; in brackets if looser than `loosest`."""
    kind, parts, binding = node.kind, node.parts, _BINDING.get(node.kind, _ATOM)
    if kind == "number":
        mantissa, _, exponent = node.text.lower().partition("e")
        text = mantissa + (rf"\cdot 10^{{{int(exponent)}}}" if exponent else "")
        binding = _PRODUCT if exponent else _ATOM
    elif kind in ("name", "rate"):
        text = latex_name(node.text) + "'" * (kind == "rate")
    elif kind == "sum":
        text = _sum(parts, as_latex)
    elif kind in ("product", "invert"):
        text = _fraction(parts if kind == "product" else (node,))
    elif kind in ("negate", "not"):
        text = ("-" if kind == "negate" else r"\neg ") + as_latex(parts[0], binding - 1)
    elif kind == "power":
        text = f"{{{as_latex(parts[0], _ATOM)}}}^{{{as_latex(parts[1])}}}"
    elif kind in _BINDING:
        sign = _SIGNS.get(node.text) or rf"\text{{ {kind} }}"
        text = f" {sign} ".join(as_latex(part, binding - 1) for part in parts)
    else:
        text = _call(node)
    return text if binding <= loosest else rf"\left({text}\right)"


def _sum(terms: tuple[Node, ...], write: Callable[[Node, int], str]) -> str:
    return write(terms[0], _SUM) + "".join(
        f" - {write(t.parts[0], _PRODUCT)}" if t.kind == "negate" else f" + {write(t, _SUM)}"
        for t in terms[1:]
    )


def _fraction(factors: tuple[Node, ...]) -> str:
    sign = ""
    if factors[0].kind == "negate":
        sign, factors = "-", (factors[0].parts[0], *factors[1:])
    above = [factor for factor in factors if factor.kind != "invert"]
    below = [factor.parts[0] for factor in factors if factor.kind == "invert"]
    if not below:
        return sign + _juxtaposed(above, _PRODUCT)
    top, bottom = (_juxtaposed(row, _PRODUCT if len(row) > 1 else _SUM) for row in (above, below))
    return rf"{sign}\frac{{{top or 1}}}{{{bottom}}}"


def _juxtaposed(factors: list[Node], loosest: int) -> str:
    texts = [as_latex(factor, loosest) for factor in factors]
    signs = [r" \cdot " if text.lstrip("{")[0] in "0123456789." else r"\," for text in texts]
    return "".join(sign + text for sign, text in zip(["", *signs[1:]], texts))


def _call(node: Node) -> str:
    arguments = [as_latex(part) for part in node.parts]
    inside = ", ".join(arguments)
    if node.kind == "if":
        condition, then, otherwise = arguments
        cases = rf"{then} & \text{{if }} {condition} \\ {otherwise} & \text{{otherwise}}"
        return rf"\begin{{cases}} {cases} \end{{cases}}"
    if node.kind == "indexed":
        return f"{{{latex_name(node.text)}}}_{{{inside}}}"
    if node.text == "sqrt":
        return rf"\sqrt{{{inside}}}"
    if node.text == "abs":
        return rf"\left|{inside}\right|"
    return rf"{latex_name(node.text)}\left({inside}\right)"


def latex_name(name: str) -> str:
    """Typeset Greek letters and subscripts, and set other words upright to tell `ab` from `a b`."""
    stem, subscript = name_parts(name)
    return f"{_word(stem)}_{{{_word(subscript)}}}" if subscript else _word(stem)


def name_parts(name: str) -> tuple[str, str]:
    """Return the stem and the subscript of `beta_h` or `beta1`."""
    stem, _, subscript = name.partition("_")
    if subscript and stem:
        return stem, subscript
    if name == "lambda_":  # as Python makes one write it
        return stem, ""
    stem = name.rstrip("0123456789") or name
    return stem, name[len(stem) :]


def greek_command(word: str) -> str:
    """Return the command of a Greek letter, spelled out or not; else nothing."""
    if len(word) == 1 and (described := unicodedata.name(word, "")).startswith("GREEK"):
        spelled = described.split()[-1].replace("LAMDA", "LAMBDA")
        word = spelled.capitalize() if word.isupper() else spelled.lower()
    return _SHORT_GREEK.get(word) or f"\\{word} " * bool(_GREEK.fullmatch(word))


def _word(word: str) -> str:
    if command := greek_command(word):
        return command
    if word.isdigit() or (len(word) == 1 and word.isalpha()):
        return word
    # A name in backquotes can hold anything, and none of it may act as LaTeX.
    safe = re.sub(r"[^\w\[\]().]", "~", word).replace("_", r"\_")
    letters = (f"{{{greek_command(x)}}}" if greek_command(x) else x for x in safe)
    return r"\mathrm{" + "".join(letters) + "}"
