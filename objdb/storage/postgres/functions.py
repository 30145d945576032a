"""The server's functions, which let one round trip do a whole step. They are part of the format."""

import struct
from collections.abc import Iterator

from psycopg.sql import Literal

from objdb.storage.postgres.address import Address
from objdb.storage.postgres.schema import (
    BE_DURABLE,
    CLIENT_FORMAT,
    COMMIT_LISTENERS,
    COMMIT_LOCK,
    DECLARE_FORMAT,
    FORMAT_VERSION,
    HEAR_WARNINGS,
    JOURNAL_LISTENERS,
    JOURNAL_LOCK,
    JOURNAL_POSITION,
    LAST,
    NOW,
    VISIBLE,
)

# What objdb_commit answers.
DONE, BUSY, COLLIDED, MISSING, OID_TAKEN, MET_LOCKS = range(6)
ANSWER = struct.Struct(">i7q8s??")

SMALL = 16384  # bytes, below which a commit's write set, note and detail come with the news
FEW = 2  # commits, which the critical section may as well check itself

# A session keeps its plans, so those made while a table was small must suit a large one too.
_BY_INDEX = """LANGUAGE plpgsql SET plan_cache_mode = force_generic_plan
    SET enable_seqscan = off SET enable_bitmapscan = off SET jit = off"""

_IS_OLD_CLIENT = f"""coalesce(nullif(current_setting('{CLIENT_FORMAT}', true), ''), '1')::integer
    < {FORMAT_VERSION}"""
_REFUSE_OLD_CLIENT = f"IF {_IS_OLD_CLIENT} THEN PERFORM {{s}}.objdb_refuse(); END IF;"


def channel(listeners: int) -> str:
    return f"objdb_{{key}}_{-listeners}"


def _notify(listeners: int) -> str:
    """NOTIFY takes a lock on the whole server, so it is sent only if someone listens.

    A listener shares this advisory lock, and looks for news once it has it.
    """
    return f"""IF NOT pg_try_advisory_xact_lock({{key}}, {listeners}) THEN
            PERFORM set_config('synchronous_commit', 'off', true);
            NOTIFY {channel(listeners)};
        END IF;"""


# News is the generation, the oldest commit, whether `known` still exists, and packed commits.
_CONTINUES = """known = 0 OR EXISTS (
                SELECT FROM {s}.objdb_commits WHERE id = known AND token = known_token)"""


def _packed(which: str) -> str:
    """The newest of these commits, as Timeline reads them."""
    return f"""coalesce((
            SELECT string_agg(packed, '') FROM (
                SELECT {{s}}.objdb_pack(
                    c, length(written) + length(note) + length(detail) < {SMALL}) AS packed
                FROM {{s}}.objdb_commits AS c WHERE {which}
                ORDER BY id DESC LIMIT CASE known WHEN 0 THEN 1 ELSE 256 END
            ) AS newest), '')"""


def _search(shorter: str, longer: str) -> str:
    """The part of objdb_validate that fails if these two have an oid in common."""
    return f"""FOR start IN 1 .. length({shorter}) BY 8 LOOP
                    one := substring({shorter}, start, 8);
                    low := 0;
                    high := length({longer}) / 8;
                    WHILE low < high LOOP
                        middle := (low + high) / 2;
                        IF substring({longer}, 8 * middle + 1, 8) < one THEN
                            low := middle + 1;
                        ELSE
                            high := middle;
                        END IF;
                    END LOOP;
                    IF substring({longer}, 8 * low + 1, 8) = one THEN
                        RETURN ARRAY[NULL, checked];
                    END IF;
                END LOOP;"""


_APPENDED_NEWS = f"""(
            SELECT int8send(generation) || int8send(oldest) || boolsend({_CONTINUES})
            FROM {{s}}.objdb_meta) || {_packed("id > known")}"""

_REQUEST = """known bigint, known_token bigint, new_token bigint,
        holds_lock boolean, wait_ms bigint, since bigint,
        reads bytea, needed bytea, fresh bytea, rehearse boolean, sync boolean,
        least_id bigint, wants_oids boolean, survey_step bigint, size bigint, new_checksum bigint,
        new_written bytea, new_note bytea, new_detail bytea,
        oids bytea[], refs bytea[], kinds bytea[], states bytea[], checksums bigint[]"""
_PARAMETERS = f"{_REQUEST}, locks_seen bigint, is_durable boolean"
_ARGUMENTS = ", ".join(parameter.split()[0] for parameter in _PARAMETERS.split(","))

_FUNCTIONS = {
    "objdb_refuse() RETURNS bytea LANGUAGE plpgsql STABLE": f"""
    BEGIN
        RAISE 'this database now has format {FORMAT_VERSION}; upgrade objdb';
    END
    """,
    # What release 1 calls to commit.
    f"objdb_commit({_REQUEST}) RETURNS bytea LANGUAGE sql": "SELECT {s}.objdb_refuse()",
    # The subquery fetches a large value once, and not for every oid.
    "objdb_split(joined bytea) RETURNS SETOF bytea LANGUAGE sql IMMUTABLE": """
        SELECT substring(plain, start, 8)
        FROM (SELECT joined || ''::bytea AS plain OFFSET 0) AS fetched,
            generate_series(1, length(plain), 8) AS start
    """,
    # As rows.unpack_commits reads it.
    "objdb_pack(c {s}.objdb_commits, whole boolean) RETURNS bytea LANGUAGE sql STABLE": f"""
        SELECT CASE WHEN {_IS_OLD_CLIENT} THEN {{s}}.objdb_refuse() ELSE int8send(c.id) END
            || int8send(c.parent) || int8send(c.token) || int8send(c.checksum)
            || CASE WHEN whole
                THEN int4send(length(c.written)) || int4send(length(c.note))
                    || int4send(length(c.detail)) || c.written || c.note || c.detail
                ELSE int4send(-1) || int8send(0) END
    """,
    # The visible commits that a client has missed; or just the newest, if it knows a later one.
    # Format 1's objdb_commit ends by calling this. So even a commit of release 1 that was waiting
    # for the lock during the upgrade is refused, and rolled back: its session sees the new
    # function once it locks a table afresh, as the inserts before that call do.
    f"objdb_news(known bigint, known_token bigint) RETURNS bytea STABLE {_BY_INDEX}": f"""
    DECLARE
        head bytea;
        visible bigint;
        seen bigint;
    BEGIN
        {{refuse_old_client}}
        SELECT int8send(generation) || int8send(oldest) || boolsend({_CONTINUES}), {VISIBLE}
        INTO head, visible FROM {{s}}.objdb_meta;
        IF visible = known THEN
            RETURN head;
        END IF;
        seen := least(known, visible - 1);
        RETURN head || {_packed("id > seen AND id <= visible")};
    END
    """,
    # In their order: the first object, and those of the others that are small.
    # One row of NULLs says that the snapshot's commit is gone, and with it the promise that its
    # versions are all here.
    f"""objdb_load(as_of bigint, its_token bigint, its_generation bigint, wanted bytea)
    RETURNS TABLE (oid bytea, refs bytea, kind bytea, state bytea, commit_id bigint,
        checksum bigint) STABLE {_BY_INDEX}""": """
    BEGIN
        {refuse_old_client}
        IF NOT EXISTS (SELECT FROM {s}.objdb_commits WHERE id = as_of AND token = its_token) THEN
            RETURN NEXT;
            RETURN;
        END IF;
        RETURN QUERY
            SELECT v.oid, v.refs, v.kind, v.state, v.commit_id, v.checksum
            FROM generate_series(1, length(wanted), 8) AS start, LATERAL (
                SELECT * FROM {s}.objdb_records AS r
                WHERE r.oid = substring(wanted, start, 8) AND r.commit_id <= as_of
                ORDER BY r.commit_id DESC LIMIT 1) AS v
            WHERE (v.collected IS NULL OR v.collected > its_generation)
                AND (start = 1 OR length(v.refs) + length(v.state) < 32768);
    END
    """,
    # Held until the transaction ends.
    """objdb_lock(which bigint, wait_ms bigint) RETURNS boolean
    LANGUAGE plpgsql SET lock_timeout = 0""": """
    BEGIN
        {refuse_old_client}
        IF wait_ms = 0 THEN
            RETURN pg_try_advisory_xact_lock({key}, which::integer);
        END IF;
        PERFORM set_config('lock_timeout', wait_ms::text, true);
        PERFORM pg_advisory_xact_lock({key}, which::integer);
        RETURN true;
    EXCEPTION WHEN lock_not_available THEN
        RETURN false;
    END
    """,
    # Takes the commit lock for a client to keep, and returns the newest visible commit's id and
    # the news of all that is appended; or else NULL.
    """objdb_hold(token bigint, wait_ms bigint, known bigint, known_token bigint) RETURNS bytea
    LANGUAGE plpgsql""": f"""
    BEGIN
        PERFORM pg_advisory_xact_lock(token);  -- see objdb_outcome
        IF {{s}}.objdb_lock({COMMIT_LOCK}, wait_ms) THEN
            RETURN {{s}}.objdb_appended(known, known_token);
        END IF;
        RETURN NULL;
    END
    """,
    f"objdb_appended(known bigint, known_token bigint) RETURNS bytea STABLE {_BY_INDEX}": f"""
    BEGIN
        RETURN int8send({VISIBLE}) || {_APPENDED_NEWS};
    END
    """,
    # Makes a commit visible once the caller's transaction has been flushed. The server's log is
    # flushed in order, so by then that commit and all before it are durable.
    "objdb_publish(its_id bigint, its_token bigint) RETURNS void LANGUAGE plpgsql": f"""
    DECLARE
        ignored text := pg_try_advisory_xact_lock(its_token);  -- see objdb_adopt
    BEGIN
        INSERT INTO {{s}}.objdb_visible VALUES (its_id);
        ignored := {HEAR_WARNINGS};
        IF current_setting('synchronous_commit') = 'off' THEN
            ignored := set_config('synchronous_commit', 'on', true);
        END IF;
    END
    """,
    # The last commit up to this id, unless it is visible.
    f"objdb_unpublished(up_to bigint) RETURNS TABLE (id bigint, token bigint) {_BY_INDEX}": """
    BEGIN
        RETURN QUERY SELECT c.id, c.token FROM {s}.objdb_commits AS c
        WHERE c.id <= up_to AND c.id > (SELECT max(v.id) FROM {s}.objdb_visible AS v)
        ORDER BY c.id DESC LIMIT 1;
    END
    """,
    # Publishes what a crash or a lost session left appended, so that it does not turn up later.
    "objdb_adopt() RETURNS void LANGUAGE plpgsql": f"""
    DECLARE
        tip record;
    BEGIN
        SELECT * INTO tip FROM {{s}}.objdb_unpublished({LAST});
        IF FOUND AND NOT pg_is_in_recovery() AND pg_try_advisory_xact_lock(tip.token) THEN
            PERFORM {{s}}.objdb_publish(tip.id, tip.token);
            -- As the server itself does after a restart, do not wait for a standby.
            IF to_timestamp(tip.id / 1e6) < pg_postmaster_start_time() THEN
                PERFORM set_config('synchronous_commit', 'local', true);
            END IF;
        END IF;
    END
    """,
    "objdb_announce() RETURNS void LANGUAGE plpgsql": f"""
    BEGIN
        {_notify(COMMIT_LISTENERS)}
    END
    """,
    # Kung and Robinson's test against the commits after `since`. Returns the last that passed, or
    # NULL if one did not, and how many it looked at.
    f"objdb_validate(since bigint, reads bytea) RETURNS bigint[] STABLE {_BY_INDEX}": f"""
    DECLARE
        later record;
        checked bigint := 0;
        one bytea;
        low integer;
        high integer;
        middle integer;
    BEGIN
        FOR later IN SELECT id, parent, written || ''::bytea AS written FROM {{s}}.objdb_commits
            WHERE id > since ORDER BY id
        LOOP
            checked := checked + 1;
            IF later.parent <> since OR reads IS NULL THEN
                RETURN ARRAY[NULL, checked];
            END IF;
            -- Both are sorted, so each oid of the shorter is searched for in the longer.
            IF length(later.written) <= length(reads) THEN
                {_search("later.written", "reads")}
            ELSE
                {_search("reads", "later.written")}
            END IF;
            since := later.id;
        END LOOP;
        RETURN ARRAY[since, checked];
    END
    """,
    # Pre-validate, lock, validate the rest, and insert; the answer is committing.Answer. Each
    # statement in it sees all that was committed before that statement.
    f"objdb_append({_PARAMETERS}) RETURNS bytea {_BY_INDEX}": f"""
    DECLARE
        status integer := {DONE};
        locked_at bigint;
        tip record;
        stage bigint[];
        prevalidated bigint := 0;
        validated bigint := 0;
        culprit bytea;
        new_id bigint := 0;
        first_oid bigint := 0;
        must_flush boolean := false;
        commits bytea;
        ignored text := {DECLARE_FORMAT};
    BEGIN
        IF current_setting('transaction_isolation') <> 'read committed' THEN
            RAISE 'objdb needs default_transaction_isolation = ''read committed'' for its role';
        END IF;
        ignored := pg_advisory_xact_lock(new_token);  -- see objdb_outcome
        IF NOT holds_lock THEN
            PERFORM FROM {{s}}.objdb_commits WHERE id > since OFFSET {FEW} LIMIT 1;
            IF FOUND THEN
                stage := {{s}}.objdb_validate(since, reads);
                prevalidated := stage[2];
                IF stage[1] IS NULL THEN
                    RETURN int4send({COLLIDED}) || int8send(prevalidated)
                        || decode(repeat('00', {ANSWER.size - 12}), 'hex')
                        || {_APPENDED_NEWS};
                END IF;
                since := stage[1];
            END IF;
            IF NOT pg_try_advisory_xact_lock({{key}}, {COMMIT_LOCK}) THEN
                IF NOT {{s}}.objdb_lock({COMMIT_LOCK}, wait_ms) THEN
                    RETURN int4send({BUSY}) || int8send(prevalidated) || int8send(since);
                END IF;
            END IF;
        END IF;
        locked_at := (date_part('epoch', clock_timestamp()) * 1000000)::bigint;

        SELECT c.id, c.position, m.generation, m.oldest, {VISIBLE} AS visible,
            {JOURNAL_POSITION} AS locks,
            c.position + size - m.surveyed >= greatest(survey_step, m.kept)
                OR coalesce(m.sweep_at <= locked_at, false) AS upkeep_due,
            EXISTS (SELECT FROM {{s}}.objdb_voided WHERE token = new_token) AS voided,
            (c.id, c.token) = (known, known_token) OR EXISTS (
                SELECT FROM {{s}}.objdb_commits WHERE id = known AND token = known_token
            ) AS same_timeline
        INTO STRICT tip
        FROM (SELECT id, token, position FROM {{s}}.objdb_commits ORDER BY id DESC LIMIT 1) AS c,
            {{s}}.objdb_meta AS m;
        IF tip.id <> since THEN
            stage := {{s}}.objdb_validate(since, reads);
            since := stage[1];
            validated := stage[2];
        END IF;
        IF tip.voided OR NOT tip.same_timeline OR since IS DISTINCT FROM tip.id THEN
            status := {COLLIDED};
        ELSIF tip.locks <> 0 AND tip.locks <> locks_seen THEN
            status := {MET_LOCKS};
        END IF;

        IF status = {DONE} THEN
            SELECT substring(needed, start, 8) INTO culprit
            FROM generate_series(1, length(needed), 8) AS start
            WHERE (SELECT r.collected IS NULL FROM {{s}}.objdb_records AS r
                WHERE r.oid = substring(needed, start, 8)
                ORDER BY r.commit_id DESC LIMIT 1) IS NOT TRUE
            LIMIT 1;
            IF FOUND THEN
                status := {MISSING};
            ELSIF fresh <> '' THEN
                -- A restored server gives out oids again that a client may still have in hand.
                PERFORM FROM generate_series(1, length(fresh), 8) AS start
                WHERE (SELECT true FROM {{s}}.objdb_records AS r
                    WHERE r.oid = substring(fresh, start, 8) LIMIT 1)
                LIMIT 1;
                IF FOUND THEN
                    status := {OID_TAKEN};
                END IF;
            END IF;
        END IF;

        IF status = {DONE} AND NOT rehearse THEN
            new_id := greatest(locked_at, tip.id + 1, least_id);
            WITH stored AS (
                INSERT INTO {{s}}.objdb_records (oid, refs, kind, state, checksum, commit_id)
                SELECT unnest(oids), unnest(refs), unnest(kinds), unnest(states),
                    unnest(checksums) # new_id, new_id)
            INSERT INTO {{s}}.objdb_commits VALUES (
                new_id, tip.id, new_token, new_checksum # new_id # (tip.id << 1),
                tip.position + size, length(new_written) / 8, new_written, new_note, new_detail);
            ignored := set_config('synchronous_commit', 'off', true);
            -- One that needs no flush must still not show an earlier commit that does.
            IF NOT sync AND tip.visible = tip.id THEN
                INSERT INTO {{s}}.objdb_visible VALUES (new_id);
                tip.visible := new_id;
            ELSE
                must_flush := is_durable;
            END IF;
            IF wants_oids THEN
                first_oid := nextval({{sequence}});
            END IF;
        END IF;

        IF new_id > 0 AND tip.id = known AND size < {SMALL} THEN  -- as objdb_pack, with no query
            commits := int8send(new_id) || int8send(tip.id) || int8send(new_token)
                || int8send(new_checksum # new_id # (tip.id << 1))
                || int4send(length(new_written)) || int4send(length(new_note))
                || int4send(length(new_detail)) || new_written || new_note || new_detail;
        ELSE
            commits := {_packed("id > known")};
        END IF;
        RETURN int4send(status) || int8send(prevalidated) || int8send(validated)
            || int8send(new_id) || int8send(tip.id)
            || int8send((date_part('epoch', clock_timestamp()) * 1000000)::bigint - locked_at)
            || int8send(first_oid) || int8send(tip.visible) || coalesce(culprit, int8send(0))
            || boolsend(tip.upkeep_due) || boolsend(must_flush)
            || int8send(tip.generation) || int8send(tip.oldest) || boolsend(tip.same_timeline)
            || commits;
    END
    """,
    # Settles a commit whose answer was lost: its id and parent if it happened, or zeros once it
    # never can, however late the request may arrive. NULLs while that cannot be said.
    """objdb_outcome(lost bigint, since bigint, OUT its_id bigint, OUT its_parent bigint)
    LANGUAGE plpgsql""": f"""
    BEGIN
        IF NOT pg_try_advisory_xact_lock(lost) THEN
            -- It is still at work, or else waits for a COMMIT from a client that has left it.
            PERFORM pg_terminate_backend(pid) FROM pg_locks JOIN pg_stat_activity USING (pid)
            WHERE locktype = 'advisory' AND objsubid = 1 AND granted
                AND (classid::bigint << 32 | objid::bigint) = lost
                AND usename = current_user AND wait_event = 'ClientRead';
            RETURN;
        END IF;
        SELECT id, parent INTO its_id, its_parent FROM {{s}}.objdb_commits
        WHERE id > since AND token = lost;
        IF FOUND THEN
            -- Even if it is visible: a synchronous standby may still lack it.
            PERFORM {{s}}.objdb_publish(its_id, lost);
        ELSIF (SELECT min(id) FROM {{s}}.objdb_commits) <= since THEN
            INSERT INTO {{s}}.objdb_voided VALUES (lost) ON CONFLICT DO NOTHING;
            PERFORM {BE_DURABLE};
            its_id := 0;
            its_parent := 0;
        END IF;
    END
    """,
    # What follows a position of the lock journal, or else all of it.
    f"""objdb_journal_read(after bigint, OUT its_end bigint, OUT part bytea, OUT is_whole boolean)
    STABLE {_BY_INDEX}""": """
    DECLARE
        tip record;
    BEGIN
        SELECT 0, '', true INTO its_end, part, is_whole;
        IF pg_is_in_recovery() THEN
            RETURN;
        END IF;
        SELECT * INTO tip FROM {s}.objdb_journal ORDER BY position DESC LIMIT 1;
        IF length(tip.entries) > 0 THEN
            its_end := tip.position;
            is_whole := NOT EXISTS (SELECT FROM {s}.objdb_journal WHERE position = after);
            after := CASE WHEN is_whole THEN tip.first - 1 ELSE after END;
            SELECT coalesce(string_agg(entries, '' ORDER BY position), '') INTO part
            FROM {s}.objdb_journal WHERE position > after;
        END IF;
    END
    """,
    # Appends; or replaces all, if `replaced` is still the position. Returns the new one, or NULL.
    f"objdb_journal_write(added bytea, replaced bigint) RETURNS bigint {_BY_INDEX}": f"""
    DECLARE
        tip record;
        fresh bigint;
    BEGIN
        PERFORM pg_advisory_xact_lock({{key}}, {JOURNAL_LOCK}),
            set_config('synchronous_commit', 'off', true);
        SELECT position, first, length(entries) > 0 AS is_used INTO tip
        FROM {{s}}.objdb_journal ORDER BY position DESC LIMIT 1;
        IF replaced <> (CASE WHEN tip.is_used THEN tip.position ELSE 0 END) THEN
            RETURN NULL;
        END IF;
        -- The time and a random part keep positions from repeating after a crash has emptied it.
        fresh := greatest(tip.position + 1, ({NOW} / 1000 << 20) + (random() * 1e6)::bigint);
        IF replaced IS NOT NULL OR tip.is_used IS NOT TRUE THEN
            DELETE FROM {{s}}.objdb_journal WHERE position >= tip.first;
            tip.first := fresh;
        END IF;
        -- An empty journal keeps a row, or each commit would step over all the deleted ones.
        INSERT INTO {{s}}.objdb_journal VALUES (fresh, tip.first, added);
        {_notify(JOURNAL_LISTENERS)}
        RETURN CASE WHEN length(added) > 0 THEN fresh ELSE 0 END;
    END
    """,
    """objdb_journal_append(after bigint, added bytea,
        OUT its_end bigint, OUT part bytea, OUT is_whole boolean) LANGUAGE plpgsql""": """
    BEGIN
        PERFORM {s}.objdb_journal_write(added, NULL);
        SELECT * INTO its_end, part, is_whole FROM {s}.objdb_journal_read(after);
    END
    """,
}

_PROCEDURES = {
    # The first transaction holds the commit lock, and ends without a flush. The second waits for
    # the flush, which it shares with others. Whoever holds the lock already takes these steps.
    f"objdb_commit({_PARAMETERS}, INOUT answer bytea)": f"""
    DECLARE
        new_id bigint;
        ignored text;
    BEGIN
        answer := {{s}}.objdb_append({_ARGUMENTS});
        IF holds_lock OR rehearse OR get_byte(answer, 3) <> {DONE} THEN
            RETURN;
        END IF;
        COMMIT;
        IF get_byte(answer, {ANSWER.size - 1}) = 1 THEN
            new_id := ('x' || encode(substring(answer, 21, 8), 'hex'))::bit(64)::bigint;
            ignored := {{s}}.objdb_publish(new_id, new_token);
            COMMIT;
        END IF;
        {_notify(COMMIT_LISTENERS)}
    END
    """,
    # Passes through the commit lock, and gives the news once all before is visible; or else NULL.
    "objdb_settle(wait_ms bigint, known bigint, known_token bigint, INOUT news bytea)": f"""
    BEGIN
        PERFORM {DECLARE_FORMAT};
        IF NOT {{s}}.objdb_lock({COMMIT_LOCK}, wait_ms) THEN
            RETURN;
        END IF;
        COMMIT;
        PERFORM {{s}}.objdb_publish(id, token) FROM {{s}}.objdb_unpublished({LAST});
        COMMIT;
        PERFORM {DECLARE_FORMAT};
        news := {{s}}.objdb_news(known, known_token);
    END
    """,
}


def definitions(address: Address) -> Iterator[str]:
    """The statements that create the functions, or replace those of format 1."""
    refusal = address.qualify(_REFUSE_OLD_CLIENT)
    sequence = Literal(address.qualify("{s}.objdb_oids")).as_string()
    heads = {f"FUNCTION {{s}}.{head}": body for head, body in _FUNCTIONS.items()} | {
        f"PROCEDURE {{s}}.{head} LANGUAGE plpgsql": body for head, body in _PROCEDURES.items()
    }
    for head, body in heads.items():
        text = address.qualify(body, sequence=sequence, refuse_old_client=refusal)
        yield f"CREATE OR REPLACE {address.qualify(head)} AS {Literal(text).as_string()}"
