"""Mistakes that `mypy --strict` must reject, each with the error named on its line."""

from finding import Orders, User, Users, create_users
from right import Account, Teller, announce, bank_of, count, db, deposit, freeze, names

import objdb

objdb.open(1)  # error: arg-type
objdb.open("bank.db", synch=False)  # error: call-arg
db.transaction(isolation="read committed")  # error: arg-type
db.transaction(True)  # error: call-arg
db.snapshot(at="yesterday")  # error: arg-type
db.transactional(attempts="many")  # error: call-overload
objdb.transactional(retries=3)  # error: call-overload
objdb.join("bank.db")  # error: arg-type

with db.transaction() as tx:
    deposit(tx, 1)  # error: arg-type
    deposit("ann", "1")  # error: arg-type
    deposit()  # error: call-arg
    text: str = deposit("ann")  # error: assignment
    freeze("bank.db", "ann")  # error: arg-type
    freeze(tx, 1)  # error: arg-type
    Teller().balance(1)  # error: arg-type
    Teller().is_frozen(db)  # error: call-arg
    names(start="a")  # error: unused-coroutine
    number: int = count(db)  # error: assignment

    tx.root = objdb.Map()  # error: misc
    tx.id + 1  # error: operator
    tx.get(7)  # error: call-overload
    tx.get(Account(0)).balanse = 1  # error: attr-defined
    tx.after_commit(announce, 1)  # error: arg-type
    tx.after_commit(announce("too early"))  # error: func-returns-value
    tx.savepoint().commit()  # error: attr-defined

    bank_of(tx).accounts[1] = Account(0)  # error: index
    bank_of(tx).accounts["ann"] = 100  # error: assignment
    bank_of(tx).frozen.add(1)  # error: arg-type
    bank_of(tx).transfers.add("1")  # error: call-overload
    objdb.Counter[int]().add(0.5)  # error: arg-type
    objdb.Counter[str]()  # error: type-var
    total: int = objdb.Counter(0.5).value  # error: assignment


def misuse(tx: objdb.Transaction, users: Users, orders: Orders, ann: User) -> None:
    objdb.open("users.db", migrations=create_users)  # error: arg-type
    objdb.open("users.db", migrations=[announce])  # error: list-item
    objdb.Index[str](["city", "age"])  # error: arg-type
    db.reindex(7)  # error: arg-type
    db.reindex(users.by_email)  # error: arg-type

    users[str(tx.new_id())] = ann  # error: index
    users.by_email[1]  # error: index
    users.by_email.get(1)  # error: call-overload
    users.by_place["Oslo"]  # error: index
    orders.by_buyer[1]  # error: index
    users.by_email["ann"] = ann  # error: index
    users.by_email = users.by_email  # error: assignment
    users.by_name["Ann"]  # error: attr-defined
    users.by_email.get("ann").age = 1  # error: union-attr
    users.by_tag["admin"].age = 1  # error: attr-defined
    users.by_tag["admin"].first().age = 1  # error: union-attr
    users.by_tag["admin"].where(lambda user: user.aeg)  # error: attr-defined
    users.by_tag.select("admin")  # error: call-arg
    users.select().page(10, after=10)  # error: arg-type
    users.select().page(10).next = None  # error: misc
    ann.spent.add(0.5)  # error: arg-type
