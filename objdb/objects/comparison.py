"""Deciding whether values have changed in place: by their shadow, and if need be by a pickle."""

from collections.abc import Callable

from objdb.objects.native import DIFFERS, OPAQUE, UNSURE, Shadow, set_classifier
from objdb.objects.pickling import Codec, Image
from objdb.objects.values import classify

set_classifier(classify)


def has_changed(
    shadow: Shadow, codec: Codec, state: Callable[[], object], stored: Callable[[], Image]
) -> bool:
    """`state` gives the values as they are now, and `stored` the image that they came from."""
    verdict = shadow.compare()
    if verdict == UNSURE or shadow.flags & OPAQUE:
        return pickles_differently(shadow, codec, state, stored)
    return verdict == DIFFERS


def pickles_differently(
    shadow: Shadow, codec: Codec, state: Callable[[], object], stored: Callable[[], Image]
) -> bool:
    try:
        if shadow.baseline:
            return codec.differs(state(), shadow.baseline)
        image = stored()
        # Sets and shared strings pickle differently after a load, but stably from then on.
        return codec.differs(state(), image) and codec.differs(
            state(), codec.dump(codec.load(image))
        )
    except MemoryError:
        raise
    except Exception:
        return True  # storing it will say what is wrong
