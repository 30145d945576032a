"""The retry decorators."""

import functools
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Concatenate, Literal, ParamSpec, Protocol, TypeVar, overload

from objdb.errors import IsolationError
from objdb.objects.native import enter_block, leave_block, open_blocks
from objdb.storage.deferred import inspect
from objdb.transactions.attempts import GIVES_WAY, Attempts
from objdb.transactions.blocks import enclosing_transaction
from objdb.transactions.handle import Handle, HasHandle, handle_of
from objdb.transactions.signatures import Args, Kwargs, TransactionParameter, is_kind_of_function
from objdb.transactions.sleeping import block, suspend
from objdb.transactions.states import COMMITTED
from objdb.transactions.transaction import Transaction, check_options

P = ParamSpec("P")
R = TypeVar("R")
S = TypeVar("S")
Isolation = Literal["serializable", "snapshot"]


class Policy:
    __slots__ = ("_serializable", "attempts", "isolation", "note", "read_only")

    def __init__(
        self,
        attempts: int = 5,
        read_only: bool = False,
        isolation: str = "serializable",
        note: str | None = None,
    ) -> None:
        check_options(isolation, note)
        if type(attempts) is not int or attempts < 1:
            raise ValueError(f"attempts is a whole number from 1 up, not {attempts!r}")
        self.attempts, self.read_only = attempts, read_only
        self.isolation, self.note = isolation, note
        self._serializable = isolation == "serializable" or read_only

    def begin(self, handle: Handle, exclusive: bool, later: bool = False) -> Transaction:
        at, has_result = None, True  # by position, which is quicker for a class
        transaction = Transaction(
            handle, self.read_only, self._serializable, exclusive, self.note, at, has_result, later
        )
        transaction.is_decorated = True
        return transaction

    def joined(self, transaction: Transaction) -> Transaction:
        transaction.use()
        if self.isolation == "serializable" and not transaction.serializable:
            raise IsolationError(
                "a serializable function cannot join a transaction with isolation='snapshot'; "
                "give both the same isolation"
            )
        return transaction


def _run(
    handle: Handle, policy: Policy, parameter: TransactionParameter, args: Args, kwargs: Kwargs
) -> Any:
    if open_blocks() and (enclosing := enclosing_transaction(handle)):
        return parameter.call(policy.joined(enclosing), args, kwargs)
    attempts = None
    while True:
        transaction = policy.begin(handle, attempts is not None and attempts.is_exclusive)
        try:
            if attempts:
                _prepare(transaction, attempts)
            enter_block(transaction)
            result = parameter.call(transaction, args, kwargs)
            if transaction.interruption:
                raise transaction.interruption
            if transaction.state < COMMITTED:
                transaction.run_commit()
            if result is None:
                transaction.give_back_cache()
                return None
            call = parameter.function, args, kwargs, transaction.serializable
            return transaction.hand_over(result, call)
        except BaseException as error:
            _give_up(transaction, error)
            attempts = attempts or Attempts(handle, parameter.function, policy.attempts)
            if not attempts.goes_on_after(transaction, error):
                raise
        finally:
            if transaction.needs_finalizing:  # an interrupt came before the abort was done
                transaction.abort()
            leave_block(transaction)
            if transaction.callbacks:
                transaction.run_callbacks()
        if attempts.waits:
            result = None
            block(attempts.sleep)
        else:
            time.sleep(attempts.backoff())


def _prepare(transaction: Transaction, attempts: Attempts) -> None:
    if steps := attempts.prepare(transaction):
        from objdb.transactions.locking.blocking import lock

        with suppress(*GIVES_WAY):
            lock(transaction, steps)
    transaction.use()  # an exclusive one takes the commit lock, and begins


async def _run_async(
    handle: Handle, policy: Policy, parameter: TransactionParameter, args: Args, kwargs: Kwargs
) -> Any:
    import asyncio

    from objdb.transactions import asynchronous

    if enclosing := enclosing_transaction(handle):
        return await parameter.call(policy.joined(enclosing), args, kwargs)
    attempts = None
    while True:
        exclusive = attempts is not None and attempts.is_exclusive
        transaction = policy.begin(handle, exclusive, later=handle.storage.is_remote)
        try:
            if not exclusive:
                await asynchronous.begin(transaction)
            steps = attempts and attempts.prepare(transaction)
            if exclusive:  # with the age that `prepare` has given its locks
                await asynchronous.begin(transaction)
            if steps:
                with suppress(*GIVES_WAY):
                    await asynchronous.lock(transaction, steps)
            enter_block(transaction)
            result = await parameter.call(transaction, args, kwargs)
            if transaction.interruption:
                raise transaction.interruption
            if transaction.state < COMMITTED:
                await asynchronous.commit(transaction)
            call = parameter.function, args, kwargs, transaction.serializable
            return transaction.hand_over(result, call)
        except BaseException as error:
            _give_up(transaction, error)
            attempts = attempts or Attempts(handle, parameter.function, policy.attempts)
            if not attempts.goes_on_after(transaction, error):
                raise
        finally:
            transaction.abort()
            leave_block(transaction)
            await asynchronous.run_callbacks(transaction)
        if attempts.waits:
            result = None
            await suspend(attempts.sleep)
        else:
            await asyncio.sleep(attempts.backoff())


def _give_up(transaction: Transaction, error: BaseException) -> None:
    transaction.abort_for(error)
    transaction.give_back_cache()


def decorate(handle: Handle | None, policy: Policy, function: Callable[..., Any]) -> Any:
    """With no handle, each call names its database or its transaction in that parameter."""
    parameter = TransactionParameter(function)
    is_async = is_kind_of_function(inspect.iscoroutinefunction, function)
    run: Callable[..., Any] = _run_async if is_async else _run

    def start(*args: Any, **kwargs: Any) -> Any:
        if handle:
            return run(handle, policy, parameter, args, kwargs)
        target, args = parameter.take(args, kwargs)
        if isinstance(target, Transaction):
            return parameter.call(policy.joined(target), args, kwargs)
        if not isinstance(target, HasHandle):
            raise TypeError(
                f"pass a Database or a Transaction as {parameter.name}, not {target!r:.80}"
            )
        return run(handle_of(target), policy, parameter, args, kwargs)

    async def start_async(*args: Any, **kwargs: Any) -> Any:
        return await start(*args, **kwargs)

    wrapper = functools.wraps(function)(start_async if is_async else start)
    if handle:
        parameter.hide_from(wrapper)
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
    ) -> Callable[Concatenate[HasHandle | Transaction, P], R]: ...
    @overload
    def __call__(
        self, function: Callable[Concatenate[S, Transaction, P], R], /
    ) -> Callable[Concatenate[S, HasHandle | Transaction, P], R]: ...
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


def decorator(handle: Handle | None, function: Any = None, /, **options: Any) -> Any:
    """Works bare, or with the options of a Policy."""
    apply = functools.partial(decorate, handle, Policy(**options))
    return apply if function is None else apply(function)


def _transactional(function: Any = None, /, **options: Any) -> Any:
    """Make `f(db, ...)` run in a transaction and retry it, and `f(tx, ...)` join that one.

    Use it bare, or with `attempts`, `read_only`, `isolation` and `note`.
    """
    return decorator(None, function, **options)


transactional: FreeDecorator = _transactional
