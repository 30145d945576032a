"""Whether a transaction is wanted for an `async with`, which can begin it off the event loop.

Anywhere else it must begin within the call, since it sees the database as of that call.
"""

import sys
from functools import lru_cache
from types import CodeType

from objdb.storage.deferred import dis

_MAY_AWAIT = 0x80 | 0x200  # inspect.CO_COROUTINE and CO_ASYNC_GENERATOR


def result_goes_to_async_with() -> bool:
    """For the function that calls this. False where it cannot tell, which is always safe."""
    frame = sys._getframe(1).f_back
    if frame is None or not frame.f_code.co_flags & _MAY_AWAIT:
        return False
    return _is_async_with_next(frame.f_code, frame.f_lasti)


@lru_cache(maxsize=1024)
def _is_async_with_next(code: CodeType, offset: int) -> bool:
    following = [step for step in dis.get_instructions(code) if step.offset > offset][:2]
    if sys.version_info >= (3, 14):
        return [step.argrepr for step in following][1:] == ["__aexit__"]
    return bool(following) and following[0].opname == "BEFORE_ASYNC_WITH"
