"""Building a system of any kind again from its record in a file."""

from collections.abc import Mapping
from typing import Any

from bifkit.errors import ModelError
from bifkit.model.system import System
from bifkit.model.systems.textual import Recipe, build_system
from bifkit.model.text.source import source_of


def system_from_record(record: Mapping[str, Any]) -> System:
    if record["language"] == "function":
        from bifkit.model.systems.function import FunctionSystem

        return FunctionSystem.from_record(record)
    if record["language"] == "age":
        from bifkit.model.systems.transport import AgeSystem

        return AgeSystem.from_record(record)
    language, text, period = record["language"], record["text"], record["period"]
    names, constraints = tuple(record["parameters"]), tuple(record["constraints"])
    if language not in ("bifkit", "xpp"):
        raise ModelError(f"the model is in an unknown language, {language!r}")
    return build_system(Recipe(language, source_of(text).text, names, constraints, period), "", ())
