"""Trial loads, which make sure that what is stored can be read back."""

from collections.abc import Callable
from traceback import walk_tb

from objdb.errors import LoadError
from objdb.objects.native import Base, blank, set_owner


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
        set_owner(ghost, jar, None)
        Base._p_deactivate(ghost)
    try:
        load(tuple(ghosts[id(obj)] for obj in references))
    except Exception as error:
        if not jar.reached:
            raise
        if any(frame.f_code.co_name == "__hash__" for frame, _ in walk_tb(error.__traceback__)):
            raise LoadError(
                "a key or member hashes by the state of a persistent object, which may not be "
                "loaded yet when the key is; hash by that object's identity, or by plain values"
            ) from None
    return not jar.reached
