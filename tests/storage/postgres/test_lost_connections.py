"""A commit happens once or not at all, and says which, whatever becomes of the connection."""

import multiprocessing
import random
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import objdb
from objdb.storage.postgres import committing, writer
from tests.effort import rounds
from tests.models import Account, Thing
from tests.storage.postgres.proxy import Cut, running_proxy
from tests.storage.postgres.server import USER, url_for
from tests.storage.postgres.steps import get, increment, put, wait_until

CLIENTS, ACCOUNTS = 4, 12
WAYS = {
    "optimistic": (False, b"objdb_commit("),
    "exclusive": (True, b"objdb_commit("),
    "at its end": (True, b"COMMIT;"),
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("kind", ["request", "answer", "delay"])
def test_a_cut_commit_is_stored_once(proxied, proxy, kind, way):
    exclusive, marker = WAYS[way]
    with proxied.transaction(exclusive=exclusive) as tx:
        tx.root["blind"] = 1  # reads nothing, so validation would not stop it the second time
        cut = proxy.cut(kind, marker)
    assert cut.happened.is_set()
    if kind == "delay":
        cut.deliver()
    assert [commit.id for commit in proxied.history()[:-1]] == [tx.id]
    assert (get(proxied, "blind"), proxied.check()) == (1, [])


@pytest.mark.parametrize("kind", ["request", "answer"])
def test_a_cut_while_taking_the_lock_leaves_nobody_holding_it(proxied, proxy, kind):
    cut = proxy.cut(kind, b"objdb_hold(")
    increment(proxied, exclusive=True)
    assert (cut.happened.is_set(), get(proxied, "count")) == (True, 1)


@pytest.fixture(params=["itself", "another role"])
def url_of_role(request, server, schema):
    """For a role that stays itself when it logs in, or becomes another."""
    server.sql(f"CREATE ROLE {schema} LOGIN IN ROLE {USER}")
    if request.param == "another role":
        server.sql(f"ALTER ROLE {schema} SET role {USER}")
    return url_for(server.folder, schema, schema)


@pytest.mark.parametrize("step", ["commit", "abort", "compact"])
def test_the_holder_behind_a_half_open_connection_is_ended(proxy, url_of_role, step):
    with objdb.open(proxy.url(url_of_role), timeout=5) as db:
        cut = proxy.cut(
            "delay", {"abort": b"ROLLBACK\0", "commit": b"COMMIT;"}.get(step, b"COMMIT\0")
        )
        if step == "compact":
            with pytest.raises(objdb.StorageError, match="lost the connection"):
                db.compact()
        else:
            tx = db.transaction(exclusive=True)
            tx.root["count"] = 1
            getattr(tx, step)()
        increment(db)
        assert (cut.happened.is_set(), get(db, "count")) == (True, 1 + (step == "commit"))


def test_a_request_that_arrives_after_its_commit_was_given_up_is_void(proxied, proxy):
    cuts = [proxy.cut("delay") for _ in range(writer.MAX_SENDS)]
    with pytest.raises(objdb.StorageError, match="did not happen"):
        put(proxied, late=True)
    for cut in cuts:
        cut.deliver()
    assert len(proxied.history()) == 1


def test_a_commit_that_is_sent_again_is_validated_again(proxied, proxy, db):
    proxy.cut("request", then=lambda: increment(db))
    with pytest.raises(objdb.ConflictError):
        increment(proxied)
    assert get(db, "count") == 1


def test_a_commit_is_found_behind_later_ones(proxied, proxy, db):
    proxy.cut("answer", then=lambda: increment(db))
    assert increment(proxied) == db.history()[1].id
    assert get(proxied, "count") == 2


def test_a_commit_in_batches_is_whole_after_a_cut_between_them(proxied, proxy):
    cut = proxy.cut("request", b"AS batch")
    put(proxied, big=[Thing(data=bytes([n]) * (3 << 20)) for n in range(4)])
    assert cut.happened.is_set()
    assert proxied.check() == []
    with proxied.snapshot(at=proxied.history()[0].id) as tx:
        assert [thing.data[-1] for thing in tx.root["big"]] == [0, 1, 2, 3]


@pytest.mark.parametrize(("kind", "count"), [("request", None), ("answer", 1)])
def test_the_outcome_is_unknown_only_if_the_server_stays_away(proxy, url, monkeypatch, kind, count):
    monkeypatch.setattr(writer, "MIN_PATIENCE", 0.1)
    with objdb.open(proxy.url(url), timeout=0) as db:
        proxy.cut(kind, then=lambda: setattr(proxy, "refusing", True))
        with pytest.raises(objdb.CommitUnknownError, match="may or may not"):
            db.transactional(lambda tx: tx.root.update(count=1))()
        proxy.refusing = False
        assert get(db, "count") == count


def test_the_outcome_is_found_once_the_server_is_back(proxied, proxy, monkeypatch):
    pauses = []

    class Clock:
        monotonic = time.monotonic

        def sleep(seconds):
            pauses.append(seconds)
            proxy.refusing = len(pauses) < 3

    monkeypatch.setattr(committing, "time", Clock)
    proxy.cut("answer", then=lambda: setattr(proxy, "refusing", True))
    assert increment(proxied) == proxied.history()[0].id
    assert (len(pauses), get(proxied, "count")) == (3, 1)


@pytest.mark.parametrize("marker", [b"objdb_news", b"objdb_load"])
def test_a_cut_read_is_sent_again(db, proxied, proxy, marker):
    put(db, count=5)
    cut = proxy.cut("answer", marker)
    assert get(proxied, "count") == 5
    assert cut.happened.is_set()


@pytest.mark.parametrize("mode", ["immediate", "fast"])
def test_after_a_restart_all_goes_on(own_server, mode):
    url = own_server.new_url()
    with objdb.open(url) as db, objdb.open(url) as other:
        put(db, cold=Account(3))
        spanning, doomed, holder = (
            other.transaction(),
            db.transaction(),
            db.transaction(exclusive=True),
        )
        doomed.root["doomed"] = True
        with ThreadPoolExecutor(1) as pool:
            pool.submit(lambda: holder.root.update(held=True)).result()
        own_server.stop(mode)
        for use in db.snapshot, doomed.commit:
            with pytest.raises(objdb.StorageError, match="cannot connect"):
                use()
        own_server.start()
        holder.commit()
        spanning.root["cold"].balance += 1
        spanning.commit()
        with db.snapshot() as tx:
            assert (list(tx.root), tx.root["cold"].balance) == (["cold", "held"], 4)


def transfer_until_told(url, client, seed, acknowledged, stop):
    """Returns the commit id of each transfer that was acknowledged, by its number,
    and the ids of the snapshots that it saw."""
    rng, commits, number = random.Random(f"{seed} {client}"), {}, 0
    seen = set()
    with objdb.open(url, timeout=120) as db:
        while not stop.is_set():
            number += 1
            source, target = rng.sample(range(ACCOUNTS), 2)
            try:
                seen.add(db.snapshot().id)
                with db.transaction(exclusive=rng.random() < 0.1, note=f"{client} {number}") as tx:
                    tx.root["accounts"][source].balance -= 1
                    tx.root["accounts"][target].balance += 1
                    tx.root["done"].add()
            except objdb.ConflictError:
                continue
            except objdb.StorageError:
                stop.wait(0.05)
                continue
            commits[f"{client} {number}"] = tx.id, source, target
            acknowledged[client] += 1
    return commits, seen


def run_client(pipe, *arguments):
    pipe.send(transfer_until_told(*arguments))


def test_no_acknowledged_transfer_is_lost_or_doubled(own_server, rng):
    url, context = own_server.new_url(), multiprocessing.get_context("spawn")
    with objdb.open(url) as db:
        put(db, accounts=[Account() for _ in range(ACCOUNTS)], done=objdb.Counter())
    acknowledged, stop = context.RawArray("q", CLIENTS), context.Event()
    cuts, pipes, clients = [], [], []

    def sometimes(request):
        if (b"objdb_commit(" in request or b"COMMIT;" in request) and rng.random() < 0.08:
            cuts.append(cut := Cut(rng.choice(["request", "answer"])))
            return cut

    def let_all_commit():
        goals = [count + 15 for count in acknowledged]
        wait_until(
            lambda: (
                not all(client.is_alive() for client in clients)
                or all(map(int.__ge__, acknowledged, goals))
            )
        )

    with running_proxy(own_server) as proxy:
        proxy.choose_cut = sometimes
        try:
            for number in range(CLIENTS):
                ours, theirs = context.Pipe()
                arguments = theirs, proxy.url(url), number, rng.random(), acknowledged, stop
                clients.append(context.Process(target=run_client, args=arguments, daemon=True))
                clients[-1].start()
                theirs.close()
                pipes.append(ours)
            for _ in range(rounds(3, 40)):
                let_all_commit()
                own_server.stop("immediate")
                own_server.start()
            let_all_commit()
        finally:
            stop.set()
        reports = [pipe.recv() for pipe in pipes]
    commits = {note: done for each, _ in reports for note, done in each.items()}
    for client in clients:
        client.join()

    expected = [0] * ACCOUNTS
    for _, source, target in commits.values():
        expected[source] -= 1
        expected[target] += 1
    with objdb.open(url) as db, db.snapshot() as tx:
        stored = sorted((commit.note, commit.id) for commit in db.history() if commit.note)
        assert stored == sorted((note, done[0]) for note, done in commits.items())
        assert set().union(*[seen for _, seen in reports]) <= {one.id for one in db.history()}
        assert [account.balance for account in tx.root["accounts"]] == expected
        assert (tx.root["done"].value, db.check()) == (len(commits), [])
    assert {cut.kind for cut in cuts} == {"request", "answer"}
