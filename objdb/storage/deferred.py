"""Modules of the standard library that are slow to import, and that many programs never need.

Each is imported at the first use of one of its attributes, so use none at the top of a module.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

from objdb.storage import forks

__all__ = [
    "base64",
    "dataclasses",
    "dis",
    "inspect",
    "load",
    "logger",
    "shutil",
    "tempfile",
    "traceback",
]

_loaded: dict[str, ModuleType] = {}


def load(name: str) -> ModuleType:
    """Import a module while no thread forks, since the child could never finish that import."""
    if (module := _loaded.get(name)) is None:
        with forks.postponed():
            module = _loaded[name] = import_module(name)
    return module


class _Module:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        return getattr(load(self._name), attribute)


class _Logger:
    """The logger "objdb". Until `logging` is imported, nothing below a warning can be shown."""

    def __getattr__(self, method: str) -> Any:
        if method in ("debug", "info") and "logging" not in sys.modules:
            return lambda *arguments: None
        return getattr(load("logging").getLogger("objdb"), method)


if TYPE_CHECKING:
    import base64
    import dataclasses
    import dis
    import inspect
    import logging
    import shutil
    import tempfile
    import traceback

    logger: logging.Logger
else:
    base64, dataclasses, dis = _Module("base64"), _Module("dataclasses"), _Module("dis")
    inspect, shutil, tempfile = _Module("inspect"), _Module("shutil"), _Module("tempfile")
    traceback = _Module("traceback")
    logger = _Logger()
