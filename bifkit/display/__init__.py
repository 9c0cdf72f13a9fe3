"""How results print: a short table as text, and the same as HTML in a notebook."""

from bifkit.display.results import (
    branch_html,
    branch_text,
    diagram_html,
    diagram_text,
    point_html,
    point_text,
)

__all__ = [
    "branch_html",
    "branch_text",
    "diagram_html",
    "diagram_text",
    "point_html",
    "point_text",
]
