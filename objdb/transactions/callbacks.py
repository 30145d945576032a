"""The functions given to after_commit."""

from collections.abc import Callable
from types import CoroutineType

from objdb.storage.deferred import logger

Callback = Callable[[], object]

NOT_AWAITED = (
    "after_commit can await a coroutine only when `async with db.transaction()` or a decorated "
    "`async def` makes the commit"
)


def run_callbacks(callbacks: list[Callback]) -> None:
    for callback in callbacks:
        try:
            if isinstance(result := callback(), CoroutineType):
                result.close()
                raise TypeError(NOT_AWAITED)
        except Exception:
            log_callback_failure()


def log_callback_failure() -> None:
    logger.exception("an after_commit function failed; the commit stands")
