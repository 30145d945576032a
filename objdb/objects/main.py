"""The main module goes by several names, and its classes are stored under one of them."""

import importlib
import sys
from types import ModuleType

# multiprocessing runs the main module again under the second.
MAIN_NAMES = ("__main__", "__mp_main__")


def main_name() -> str:
    """What `python -m` was given, if another program could import that without running it."""
    # While multiprocessing imports it again, `__main__` is still its own start-up code.
    main = sys.modules.get("__mp_main__") or sys.modules.get("__main__")
    name = getattr(getattr(main, "__spec__", None), "name", None)
    return name if isinstance(name, str) and not name.endswith("__main__") else "__main__"


def real_name(module: str) -> str:
    return main_name() if module in MAIN_NAMES else module


def aliases_of(module: str) -> tuple[str, ...]:
    """All the names of the main module, if this is one of them."""
    names = (main_name(), *MAIN_NAMES)
    return names if module in names else ()


def import_module(module: str) -> ModuleType:
    """As importlib does, but the main module is never run a second time."""
    if aliases_of(module):
        return sys.modules.get("__mp_main__") or sys.modules["__main__"]
    return importlib.import_module(module)
