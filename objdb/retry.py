"""The retry decorators."""

import functools
import inspect
import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Concatenate, Literal, ParamSpec, Protocol, TypeVar, overload

from objdb.engine import Engine, HasEngine, engine_of
from objdb.errors import ConflictError, IsolationError
from objdb.transaction import Transaction, enclosing_transaction, enter_block, leave_block, work_of
from objdb.work import Work, check_options

P = ParamSpec("P")
R = TypeVar("R")
S = TypeVar("S")
Isolation = Literal["serializable", "snapshot"]
Args = tuple[Any, ...]
Kwargs = dict[str, Any]

FIRST_BACKOFF, MAX_BACKOFF = 0.0005, 0.1  # seconds


@dataclass(frozen=True)
class Policy:
    attempts: int = 5
    read_only: bool = False
    isolation: str = "serializable"
    note: str | None = None

    def __post_init__(self) -> None:
        check_options(self.isolation, self.note)
        if type(self.attempts) is not int or self.attempts < 1:
            raise ValueError(f"attempts is a whole number from 1 up, not {self.attempts!r}")

    def work(self, engine: Engine, attempt: int) -> Work:
        # The last of several holds off all other writers, so it cannot lose.
        exclusive = attempt == self.attempts > 1
        return Work(engine, self.read_only, self.isolation == "serializable", exclusive, self.note)

    def retries(self, work: Work, error: BaseException, attempt: int) -> bool:
        """Only after its own commit lost: another's conflict may follow a commit of ours."""
        return work.conflicted and isinstance(error, ConflictError) and attempt < self.attempts

    def joined(self, transaction: Transaction) -> Transaction:
        work = work_of(transaction)
        work.use()
        if self.isolation == "serializable" and not work.serializable:
            raise IsolationError(
                "a serializable function cannot join a transaction with isolation='snapshot'; "
                "give both the same isolation"
            )
        return transaction


def _backoff(attempt: int) -> float:
    # Not from `random`, whose seeded sequence is the program's and is the same in forked workers.
    return min(FIRST_BACKOFF * 2.0 ** min(attempt - 1, 20), MAX_BACKOFF) * os.urandom(1)[0] / 255


def _run(engine: Engine, policy: Policy, slot: "_Slot", args: Args, kwargs: Kwargs) -> Any:
    if enclosing := enclosing_transaction(engine):
        return slot.call(policy.joined(enclosing), args, kwargs)
    attempt = 1
    while True:
        transaction = Transaction(work := policy.work(engine, attempt))
        try:
            if work.exclusive:
                work.use()
            enter_block(transaction)
            result = slot.call(transaction, args, kwargs)
            if result is not None:
                work.hand_out(result)
            if not work.ended:
                work.commit()
            return result
        except BaseException as error:
            work.abort(error)
            if not policy.retries(work, error, attempt):
                raise
        finally:
            if not work.ended:  # an interrupt came before the abort began
                work.abort()
            leave_block(transaction)
        time.sleep(_backoff(attempt))
        attempt += 1


async def _run_async(
    engine: Engine, policy: Policy, slot: "_Slot", args: Args, kwargs: Kwargs
) -> Any:
    import asyncio

    from objdb import aio

    if enclosing := enclosing_transaction(engine):
        return await slot.call(policy.joined(enclosing), args, kwargs)
    attempt = 1
    while True:
        transaction = Transaction(work := policy.work(engine, attempt))
        try:
            await aio.begin(work)
            enter_block(transaction)
            result = await slot.call(transaction, args, kwargs)
            work.hand_out(result)
            if not work.ended:
                await aio.commit(work)
            return result
        except BaseException as error:
            work.abort(error)
            if not policy.retries(work, error, attempt):
                raise
        finally:
            work.abort()
            leave_block(transaction)
        await asyncio.sleep(_backoff(attempt))
        attempt += 1


def _is(kind: Callable[[object], bool], function: Callable[..., Any]) -> bool:
    return kind(function) or kind(type(function).__call__)


class _Slot:
    """The parameter that takes the transaction: the one named tx, or else the first after self."""

    def __init__(self, function: Callable[..., Any]) -> None:
        if isinstance(function, staticmethod | classmethod):
            raise TypeError(f"put @{type(function).__name__} above @transactional, not below")
        if not callable(function):
            raise TypeError(f"@transactional takes a function, or options by name: {function!r}")
        name = getattr(function, "__qualname__", repr(function))
        if _is(inspect.isgeneratorfunction, function) or _is(inspect.isasyncgenfunction, function):
            raise TypeError(
                f"{name} is a generator, which would run after its transaction has ended; "
                "return a list instead"
            )
        self.signature = inspect.signature(function)
        parameters = list(self.signature.parameters.values())
        candidates = (each for each in parameters if each.name not in ("self", "cls"))
        parameter = self.signature.parameters.get("tx") or next(candidates, None)
        if parameter is None or parameter.kind is parameter.VAR_KEYWORD:
            raise TypeError(f"{name} needs a parameter for the transaction; name it tx")
        self.parameter = parameter
        self.name = parameter.name
        self.position = parameters.index(parameter)
        if parameter.kind is parameter.KEYWORD_ONLY:
            self.position = 1 << 30
        self._function = function

    def call(self, transaction: Transaction, args: Args, kwargs: Kwargs) -> Any:
        at = self.position
        if at == 0:
            return self._function(transaction, *args, **kwargs)
        if at <= len(args):
            return self._function(*args[:at], transaction, *args[at:], **kwargs)
        return self._function(*args, **kwargs, **{self.name: transaction})

    def take(self, args: Args, kwargs: Kwargs) -> tuple[object, Args]:
        at = self.position
        if at < len(args):
            return args[at], args[:at] + args[at + 1 :]
        return kwargs.pop(self.name, None), args

    def hide_from(self, wrapper: Any) -> None:
        """So that web frameworks do not look for the transaction in the request."""
        if self.parameter.kind is not self.parameter.VAR_POSITIONAL:
            rest = [each for each in self.signature.parameters.values() if each.name != self.name]
            wrapper.__signature__ = self.signature.replace(parameters=rest)
            annotations = getattr(wrapper, "__annotations__", {})
            wrapper.__annotations__ = {k: v for k, v in annotations.items() if k != self.name}


def decorate(engine: Engine | None, policy: Policy, function: Callable[..., Any]) -> Any:
    """With no engine, each call names its database or its transaction in the slot."""
    slot = _Slot(function)
    is_async = _is(inspect.iscoroutinefunction, function)
    run: Callable[..., Any] = _run_async if is_async else _run

    def start(*args: Any, **kwargs: Any) -> Any:
        if engine:
            return run(engine, policy, slot, args, kwargs)
        target, args = slot.take(args, kwargs)
        if isinstance(target, Transaction):
            return slot.call(policy.joined(target), args, kwargs)
        if not isinstance(target, HasEngine):
            raise TypeError(f"pass a Database or a Transaction as {slot.name}, not {target!r:.80}")
        return run(engine_of(target), policy, slot, args, kwargs)

    async def start_async(*args: Any, **kwargs: Any) -> Any:
        return await start(*args, **kwargs)

    wrapper = functools.wraps(function)(start_async if is_async else start)
    if engine:
        slot.hide_from(wrapper)
    return wrapper


class BoundDecorator(Protocol):
    """@db.transactional: callers leave out the transaction."""

    @overload
    def __call__(self, function: Callable[Concatenate[Transaction, P], R], /) -> Callable[P, R]: ...
    @overload
    def __call__(
        self, function: Callable[Concatenate[S, Transaction, P], R], /
    ) -> Callable[Concatenate[S, P], R]: ...
    @overload
    def __call__(self, function: Callable[..., R], /) -> Callable[..., R]: ...
    @overload
    def __call__(
        self,
        *,
        attempts: int = 5,
        read_only: bool = False,
        isolation: Isolation = "serializable",
        note: str | None = None,
    ) -> "BoundDecorator": ...


class FreeDecorator(Protocol):
    """@objdb.transactional: callers pass a database or a transaction."""

    @overload
    def __call__(  # type: ignore[overload-overlap]
        self, function: Callable[Concatenate[Transaction, P], R], /
    ) -> Callable[Concatenate[HasEngine | Transaction, P], R]: ...
    @overload
    def __call__(
        self, function: Callable[Concatenate[S, Transaction, P], R], /
    ) -> Callable[Concatenate[S, HasEngine | Transaction, P], R]: ...
    @overload
    def __call__(self, function: Callable[..., R], /) -> Callable[..., R]: ...
    @overload
    def __call__(
        self,
        *,
        attempts: int = 5,
        read_only: bool = False,
        isolation: Isolation = "serializable",
        note: str | None = None,
    ) -> "FreeDecorator": ...


def decorator(engine: Engine | None, function: Any = None, /, **options: Any) -> Any:
    """Works bare, or with the options of a Policy."""
    apply = functools.partial(decorate, engine, Policy(**options))
    return apply if function is None else apply(function)


def _transactional(function: Any = None, /, **options: Any) -> Any:
    """Make `f(db, ...)` run in a transaction and retry it, and `f(tx, ...)` join that one.

    Use it bare, or with `attempts`, `read_only`, `isolation` and `note`.
    """
    return decorator(None, function, **options)


transactional: FreeDecorator = _transactional
