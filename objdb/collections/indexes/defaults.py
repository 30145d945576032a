"""An indexed attribute that comes from a default is stored in its value.

Otherwise it would change under the index when the default does, or with a factory at every load.
"""

from collections import UserDict
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from objdb.objects.fields import defaults_of
from objdb.objects.mutations import stored_state
from objdb.objects.native import Base, instance_dict, set_changed
from objdb.objects.workspace import Workspace
from objdb.storage.deferred import inspect

_NONE = object()


def _with_defaults(cls: type, attributes: tuple[str, ...]) -> tuple[str, ...]:
    def has_default(name: str) -> bool:
        found = inspect.getattr_static(cls, name, _NONE)
        return name in defaults_of(cls) or (found is not _NONE and not hasattr(found, "__get__"))

    return () if issubclass(cls, dict | UserDict) else tuple(filter(has_default, attributes))


with_defaults: Callable[[type, tuple[str, ...]], tuple[str, ...]] = lru_cache(4096)(_with_defaults)


def keep_defaults(workspace: Workspace, value: Any, names: tuple[str, ...]) -> None:
    """Make these the value's own attributes. For a plain value, the caller has it stored."""
    is_object, lacks = issubclass(type(value), Base), False
    if type(value).__dictoffset__:
        attributes = instance_dict(value) if is_object else vars(value)
        for name in names:
            if name not in attributes and not inspect.isdatadescriptor(
                getattr(type(value), name, None)
            ):
                attributes[name], lacks = getattr(value, name), True
    if not is_object or (oid := value._p_oid) in workspace.registered:
        return
    if lacks or (oid not in workspace.staged and not _are_stored(workspace, value, names)):
        set_changed(value, True)
        workspace.registered[oid] = value


def _are_stored(workspace: Workspace, obj: Base, names: tuple[str, ...]) -> bool:
    state = stored_state(workspace.cache, obj._p_oid)
    parts = [part for part in (state if type(state) is tuple else (state,)) if type(part) is dict]
    return all(any(name in part for part in parts) for name in names)
