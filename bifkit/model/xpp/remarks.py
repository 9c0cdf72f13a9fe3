"""What the reader of an .ode file has to say: refusals, and where it departs from the text."""

from bifkit.errors import ModelError
from bifkit.model.text.source import Source

_MOST_A_LINE = 3  # an array repeats its line, and a list of values may have many faults


def uses(feature: str) -> str:
    return f"the file uses {feature}. bifkit reads only ordinary differential equations and maps."


def unsupported(source: Source, feature: str, offset: int) -> ModelError:
    return source.error(uses(feature), offset)


class Remarks:
    """The warnings of one file, one for each line."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._said: dict[int, dict[str, None]] = {}

    def add(self, source: Source, offset: int, message: str) -> None:
        self._said.setdefault(source.line_of(offset), {})[message] = None

    def texts(self) -> list[str]:
        return [
            f"{self._name}, line {line}: {' Also, '.join(list(said)[:_MOST_A_LINE])}"
            + f" And {len(said) - _MOST_A_LINE} more." * (len(said) > _MOST_A_LINE)
            for line, said in sorted(self._said.items())
        ]
