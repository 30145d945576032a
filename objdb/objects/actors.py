"""Who is running: the asyncio task or the greenlet if there is one, else the thread."""

import sys
import threading


class _Thread(threading.local):
    def __init__(self) -> None:
        self.token = object()  # unlike a thread's id, never given to another


_thread = _Thread()


def current_actor() -> object:
    # Looked up, not imported: most programs never load asyncio.
    events = sys.modules.get("asyncio.events")
    if events and (loop := getattr(events, "_get_running_loop", bool)()):
        return sys.modules["asyncio"].current_task(loop) or _thread.token
    if "gevent.monkey" in sys.modules and (greenlet := sys.modules["greenlet"].getcurrent()).parent:
        return greenlet
    return _thread.token
