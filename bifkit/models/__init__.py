"""The published models, ready to use: ``from bifkit.models import lmhq``.

Each file in ``models/`` gives the equations, parameters and source of one paper. The object that it
calls ``model`` is what this package hands out under the file's name, built on first use.
"""

from __future__ import annotations

import importlib
import sys
import types
from typing import TYPE_CHECKING

from bifkit import folders

if TYPE_CHECKING:
    from bifkit.model.model import Model

__path__ += folders.checkout_folders("models")
__all__ = folders.entries(list(__path__))


class _Package(types.ModuleType):
    def __setattr__(self, name: str, value: object) -> None:
        # The import system binds each imported file to its name here. Bind its model instead, so
        # that `from bifkit.models import lmhq` means the same whatever was imported before.
        if isinstance(value, types.ModuleType) and name in __all__:
            value = value.model
        super().__setattr__(name, value)


sys.modules[__name__].__class__ = _Package


def __getattr__(name: str) -> Model:
    if name not in __all__:
        raise AttributeError(f"bifkit.models has no model {name!r}; it has {', '.join(__all__)}")
    return importlib.import_module(f"{__name__}.{name}").model


def __dir__() -> list[str]:
    return list(__all__)
