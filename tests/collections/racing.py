"""Two overlapping transactions: ours does its work, theirs commits, and then ours tries to."""

import objdb


def cold(db):
    """A snapshot of the newest commit, with a cache of its own."""
    return db.snapshot(at=db.history()[0].id)


def store(db, collection):
    with db.transaction() as tx:
        tx.root["it"] = collection


def race(db, ours, theirs, isolation="serializable"):
    """Each is a function of the stored collection. Returns our ConflictError, or None."""
    tx = db.transaction(isolation=isolation)
    ours(tx.root["it"])
    tx.root["witness"] = None  # or a transaction that only read would never be validated
    with db.transaction() as other:
        theirs(other.root["it"])
    try:
        tx.commit()
    except objdb.ConflictError as conflict:
        assert conflict.winner == other.id
        return conflict
    return None


def stored(db, read=dict):
    with db.snapshot() as tx:
        return read(tx.root["it"])
