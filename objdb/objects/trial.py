"""Trial loads, which make sure that what is stored can be read back."""

from collections.abc import Callable
from typing import Any

from objdb.errors import LoadError, UnstorableError
from objdb.objects.layouts import WITH_ARGUMENTS, Layout
from objdb.objects.native import Base, blank, make_ghost_of
from objdb.storage.deferred import traceback


class _Unreachable:
    """The jar of the ghosts that stand in for an image's references."""

    reached = False

    def setstate(self, obj: Base) -> None:
        self.reached = True
        raise RuntimeError("a trial load cannot use other persistent objects")


def try_loading(load: Callable[[tuple[Base, ...]], object], references: tuple[Base, ...]) -> bool:
    """Raises what `load` raises. False if it needs other persistent objects, and so proves nothing.

    It never gets the real ones: a __setstate__ could point them at the throwaway copy.
    """
    jar = _Unreachable()
    ghosts = {id(obj): blank(type(obj)) for obj in references}
    for ghost in ghosts.values():
        make_ghost_of(ghost, jar)
    try:
        load(tuple(ghosts[id(obj)] for obj in references))
    except Exception as error:
        if not jar.reached:
            raise
        frames = traceback.walk_tb(error.__traceback__)
        if any(frame.f_code.co_name == "__hash__" for frame, _ in frames):
            raise LoadError(
                "a key or member hashes by the state of a persistent object, which may not be "
                "loaded yet when the key is; hash by that object's identity, or by plain values"
            ) from None
    return not jar.reached


def prove_loadable(
    layout: Layout, decode: Callable[[tuple[Base, ...]], Any], references: tuple[Base, ...]
) -> None:
    """Load the first instance of a class, so that what cannot be read back is not stored."""
    has_arguments = layout.kind.endswith(WITH_ARGUMENTS)
    restore = layout.restore_with_arguments if has_arguments else layout.restore
    try:
        try_loading(lambda ghosts: restore(blank(layout.cls), decode(ghosts)), references)
    except Exception as error:
        raise UnstorableError(
            f"cannot store {layout.cls.__name__}: it cannot be loaded again: {error!r}; "
            "check its __getstate__ and __setstate__"
        ) from error
    layout.note_proof()
