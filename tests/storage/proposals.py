"""Short ways to put records into a storage, with no object layer."""

from objdb.storage.values import ROOT, Commit, Contents, LockRequest, Proposal, Record, split_oids

FIRST = 1_600_000_000_000_000


def empty_root(commit_id=FIRST):
    return Contents([Record(ROOT, b"", b"root", b"", commit_id), Commit(commit_id, written=ROOT)])


def rewrite(oid, state=b"", refers=()):
    return Record(oid, b"".join(refers), b"thing", state, 1)


def attempt(storage, lock, *records, since=None, reads=b"", vote_only=False, **remarks):
    proposal = Proposal(since or storage.appended(), reads, records, **remarks)
    return storage.commit(lock, proposal, vote_only)


def store(storage, *records, **remarks):
    lock = LockRequest()
    assert attempt(storage, lock, *records, **remarks)
    return lock.commit_id


def add(storage, state=b""):
    """A new object that the root refers to."""
    oid, others = storage.new_oid(), split_oids(storage.snapshot().load(ROOT).references)
    store(storage, Record(oid, b"", b"thing", state, 0), rewrite(ROOT, refers=[*others, oid]))
    return oid


def state(storage, oid):
    return storage.snapshot().load(oid).state
