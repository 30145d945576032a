"""A scan that passes over the entries that a transaction has claimed, without meeting each again.

Otherwise each further claim would step over all the earlier ones.
"""

from collections.abc import Callable, Iterator
from typing import Any

from objdb.collections.keys import checked_key
from objdb.collections.ranges import Range
from objdb.collections.views import KEY, resuming_scan
from objdb.objects.native import Base, call_tracker

IsClaimed = Callable[[Any], bool]  # of a key of the Map; once true, it stays so


def scan_unclaimed(
    collection: Base, within: Range, part: int | slice, is_claimed: IsClaimed
) -> Iterator[Any]:
    """Over a Map's keys, or over the items of an index's table, whose values are such keys."""
    items, passed = resuming_scan(collection, within, part), []
    while True:
        found = next(items, None)
        if found is not None and is_claimed(found if part == KEY else found[1]):
            passed.append(key := checked_key(found if part == KEY else found[0]))
            far_end = call_tracker(collection, "skip_claimed", key, within.reverse, part != KEY)
            if far_end is not None:
                items = resuming_scan(collection, within.starting_at(far_end), part)
            continue
        if len(passed) > 2:  # with some between the two ends
            call_tracker(collection, "note_claimed", *sorted((passed[0], passed[-1])))
        if found is None:
            return
        passed.clear()
        yield found
