"""What the retry decorators can decorate, and how the result is called."""

from __future__ import annotations

import asyncio
import functools
import inspect
import pickle
import typing

import pytest

import objdb
from objdb import Transaction


def kinds(*values):
    return [type(value).__name__ if isinstance(value, Transaction) else value for value in values]


@pytest.mark.parametrize(
    "function",
    [
        lambda tx, a, b=0: kinds(tx, a, b),
        lambda first, a, b: kinds(first, a, b),
        lambda first, /, a, *, b: kinds(first, a, b),
        lambda a, tx, b: kinds(tx, a, b),
        lambda a, *, b, tx: kinds(tx, a, b),
        lambda *args, **named: kinds(*args, *named.values()),
    ],
)
def test_the_transaction_goes_to_the_parameter_named_tx_or_else_the_first(db, function):
    decorated = db.transactional(function)
    assert decorated(1, b=2) == decorated(a=1, b=2) == ["Transaction", 1, 2]


def test_the_database_stands_where_the_transaction_would(db):
    second = objdb.transactional(lambda a, tx, b=0: kinds(tx, a, b))
    assert second(1, db, 2) == second(1, b=2, tx=db) == ["Transaction", 1, 2]
    assert second(tx=db, a=1) == ["Transaction", 1, 0]
    for args in [(1,), (db, 1)]:
        with pytest.raises(TypeError, match="a Database or a Transaction as tx"):
            second(*args)


def test_methods_work_in_both_forms(db):
    class Service:
        @db.transactional
        def named(self, tx, a):
            return kinds(self, tx, a)

        @db.transactional
        def unnamed(self, transaction, a):
            return kinds(self, transaction, a)

        @objdb.transactional(attempts=2)
        def free(self, tx, a):
            return kinds(self, tx, a)

        @db.transactional
        async def awaited(self, tx, a):
            return kinds(self, tx, a)

        @classmethod
        @db.transactional
        def of_class(cls, tx, a):
            return kinds(cls, tx, a)

        @staticmethod
        @db.transactional
        def static(tx, a):
            return kinds(tx, a)

    service = Service()
    expected = [service, "Transaction", 1]
    assert service.named(1) == service.unnamed(a=1) == service.free(db, 1) == expected
    assert asyncio.run(service.awaited(1)) == expected
    assert service.of_class(1) == [Service, "Transaction", 1]
    assert service.static(1) == ["Transaction", 1]


def test_an_object_with_an_async_call_runs_inside_its_transaction(db):
    class Handler:
        async def __call__(self, tx, key):
            tx.root[key] = 1
            return tx

    assert asyncio.run(db.transactional(Handler())("key")).id == db.history()[0].id


@objdb.transactional
def rename(tx: Transaction, old: str, new: str = "new") -> bool:
    """Its own words."""
    return True


def test_the_name_and_signature_are_kept_less_what_callers_leave_out(db):
    bound = db.transactional(rename.__wrapped__)
    assert (bound.__name__, bound.__doc__) == ("rename", "Its own words.")
    assert str(inspect.signature(bound)) == "(old: 'str', new: 'str' = 'new') -> 'bool'"
    assert typing.get_type_hints(bound) == {"old": str, "new": str, "return": bool}
    assert list(inspect.signature(rename).parameters) == ["tx", "old", "new"]
    assert pickle.loads(pickle.dumps(rename)) is rename


def test_a_coroutine_function_stays_one(db):
    async def function(tx):
        pass

    assert inspect.iscoroutinefunction(db.transactional(function))
    assert inspect.iscoroutinefunction(objdb.transactional(function))


def generator(tx):
    yield


async def async_generator(tx):
    yield


@pytest.mark.parametrize(
    ("function", "why"),
    [
        (generator, "is a generator"),
        (async_generator, "is a generator"),
        (functools.partial(generator), "is a generator"),
        (lambda: None, "needs a parameter"),
        (lambda self: None, "needs a parameter"),
        (lambda **named: None, "needs a parameter"),
        (staticmethod(len), "above @transactional"),
        (3, "options by name"),
    ],
)
def test_what_cannot_work_is_refused_when_decorated(db, function, why):
    for decorator in (db.transactional, objdb.transactional):
        with pytest.raises(TypeError, match=why):
            decorator(function)


@pytest.mark.parametrize(
    "option",
    [{"attempts": 0}, {"attempts": 2.5}, {"isolation": "none"}, {"note": 1}, {"retries": 1}],
)
def test_a_wrong_option_is_named(db, option):
    with pytest.raises((TypeError, ValueError), match=next(iter(option))):
        db.transactional(**option)
