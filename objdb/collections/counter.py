"""objdb.Counter."""

from decimal import Decimal
from typing import TYPE_CHECKING, Any, Generic, overload

from objdb.collections.base import Collection
from objdb.collections.text import preview, short
from objdb.collections.tracking.sums import SumTracker
from objdb.objects.classes import stored_as
from objdb.objects.native import call_tracker

if TYPE_CHECKING:
    from typing_extensions import TypeVar

    # With a default, a bare `Counter` passes `mypy --strict`. Python has them only from 3.13.
    N = TypeVar("N", bound=float | Decimal, default=Any)
else:
    from typing import TypeVar

    N = TypeVar("N", bound=float | Decimal)


@stored_as("objdb:Counter")
class Counter(Collection, Generic[N]):
    """A sum. Adding never conflicts with adding; reading `value` does."""

    __module__ = "objdb"
    _p_tracker_class = SumTracker

    # A sum of any type can start from an int, so that alone does not decide the type.
    @overload
    def __init__(self, value: int = 0) -> None: ...
    @overload
    def __init__(self, value: N) -> None: ...
    def __init__(self, value: float | Decimal = 0) -> None:
        call_tracker(self, "add", value)

    # Not `n: N`, with which a bare Counter would take anything.
    @overload
    def add(self: "Counter[int]", n: int = 1) -> None: ...
    @overload
    def add(self: "Counter[float]", n: float = 1) -> None: ...
    @overload
    def add(self: "Counter[Decimal]", n: Decimal | int = 1) -> None: ...
    @overload
    def add(self: "Counter[float | Decimal]", n: float | Decimal = 1) -> None: ...
    def add(self, n: float | Decimal = 1) -> None:
        call_tracker(self, "add", n)

    @property
    def value(self) -> N:
        total: N = call_tracker(self, "value")
        return total

    def _p_contents(self) -> Any:
        return call_tracker(self, "value")

    def _p_fill(self, contents: Any) -> None:
        call_tracker(self, "add", contents)

    def __repr__(self) -> str:
        return preview(self, lambda: [short(self.value)], brackets="")
