"""How a model prints: its equations, in text or typeset, and its values."""

from __future__ import annotations

import math
from html import escape
from itertools import islice
from typing import TYPE_CHECKING

from bifkit.display.summary import Summary, assignments, counted, listing, number
from bifkit.errors import ModelError
from bifkit.model.systems.textual import TextSystem, balances, read
from bifkit.model.text.printing import as_latex, as_text, latex_name
from bifkit.model.text.syntax import Node, Statement

if TYPE_CHECKING:
    from bifkit.model.model import Model

_MOST_EQUATIONS = 12
_MOST_TERMS = 250
_MOST_VALUES = 30


def model_text(model: Model) -> str:
    """Return the equations and values of a model as text."""
    definitions, equations, left_out = _statements(model)
    ending = f"[{_index(model)}+1]" if model.is_map else "'"
    lines = [f"{as_text(_left_side(entry))} = {as_text(entry.value)}" for entry in definitions]
    lines += [f"{entry.name}{ending} = {as_text(entry.value)}" for entry in equations]
    return _summary(model).text(lines + left_out)


def model_html(model: Model) -> str:
    """Return the same as HTML, with the equations in LaTeX for the notebook to typeset."""
    definitions, equations, left_out = _statements(model)
    rows = _latex_rows(model, definitions, equations)
    aligned = r"$$\begin{aligned}" + r" \\ ".join(rows) + r"\end{aligned}$$"
    paragraphs = [aligned] * bool(rows) + left_out
    return _summary(model).html("".join(f"<p>{escape(text, False)}</p>" for text in paragraphs))


def model_latex(model: Model) -> str:
    """Return all definitions and equations, as they were written, for a LaTeX document."""
    if not isinstance(model._whole()._system, TextSystem):
        raise ModelError(
            "This model has no equations to write. Model.from_ivp traces a function into equations."
        )
    rows = _latex_rows(model, *_written(model))
    return "\\begin{align}\n" + " \\\\\n".join(rows) + "\n\\end{align}"


def _latex_rows(
    model: Model, definitions: list[Statement], equations: list[Statement]
) -> list[str]:
    rows = [f"{as_latex(_left_side(entry))} &= {as_latex(entry.value)}" for entry in definitions]
    for entry in equations:
        state = latex_name(entry.name)
        left = f"{{{state}}}_{{{_index(model)}+1}}" if model.is_map else rf"\frac{{d{state}}}{{dt}}"
        rows.append(f"{left} &= {as_latex(entry.value)}")
    return rows


def _index(model: Model) -> str:
    return model._system.scope.index or "n"


def _summary(model: Model) -> Summary:
    kind = "map" if model.is_map else "flow" if model.period is None else "forced flow"
    sizes = f"{counted(len(model.states), 'state')} and {counted(len(model.params), 'parameter')}"
    notes = {
        "params": assignments(((k, f"{v:.10g}") for k, v in model.params.items()), _MOST_VALUES),
        "init": assignments(((k, number(v)) for k, v in model.init.items()), _MOST_EQUATIONS),
        "domain": _domain(model),
        "angles": listing([_angle(*pair) for pair in model.angles.items()], _MOST_EQUATIONS),
        "constraints": listing(model.constraints, _MOST_EQUATIONS),
        "period": "" if model.period is None else number(model.period),
    }
    return Summary(f"Model: a {kind} with {sizes}", notes=[n for n in notes.items() if n[1]])


def _angle(name: str, period: float) -> str:
    return f"{name}\xa0mod\xa0{'2*pi' if period == math.tau else number(period)}"


def _domain(model: Model) -> str:
    if set(model.domain.values()) == {(0, math.inf)}:
        return "nonnegative"
    bounds = [
        f"{low:g} <= " * math.isfinite(low) + name + f" <= {high:g}" * math.isfinite(high)
        for name, (low, high) in model.domain.items()
        if math.isfinite(low) or math.isfinite(high)
    ]
    return listing([text.replace(" ", "\xa0") for text in bounds], _MOST_EQUATIONS)


def _written(model: Model) -> tuple[list[Statement], list[Statement]]:
    """Return the definitions and the equations as they were written."""
    system = model._whole()._system
    if not isinstance(system, TextSystem):
        return [], []
    document = read(system.recipe.language, system.recipe.text, "")
    every = document.equations + balances(document)
    return document.definitions, [e for e in every if e.name in model._system.positions]


def _statements(model: Model) -> tuple[list[Statement], list[Statement], list[str]]:
    """Return the first definitions and equations, and a line that counts the others."""
    groups = _written(model)
    definitions, equations = (
        [entry for entry in group[:_MOST_EQUATIONS] if _is_short(entry.value)] for group in groups
    )
    rest = sum(map(len, groups)) - len(definitions) - len(equations)
    return definitions, equations, [f"... and {rest} more"] if rest else []


def _is_short(node: Node) -> bool:
    return next(islice(node.walk(), _MOST_TERMS, None), None) is None


def _left_side(entry: Statement) -> Node:
    arguments = tuple(Node("name", name, (), 0) for name in entry.arguments)
    return Node("call" if arguments else "name", entry.name, arguments, 0)
