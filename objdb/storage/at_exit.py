"""objdb's turn among the functions that run at exit.

They run last in, first out. The turn is taken by `import objdb`, so that a function which the
program registers after that finds its databases open, however late the rest of objdb is imported.
"""

import atexit
from collections.abc import Callable

_functions: list[Callable[[], None]] = []


def register(function: Callable[[], None]) -> Callable[[], None]:
    _functions.append(function)
    return function


@atexit.register
def _run() -> None:
    for function in _functions:
        function()
