"""The server's functions, which let one round trip do a whole step. They are part of the format."""

import struct
from collections.abc import Iterator

from psycopg.sql import Literal

from objdb.storage.postgres.address import Address
from objdb.storage.postgres.schema import (
    BE_DURABLE,
    CLIENT_FORMAT,
    COMMIT_LOCK,
    DECLARE_FORMAT,
    FORMAT_VERSION,
)

# What objdb_commit answers.
DONE, BUSY, COLLIDED, MISSING, OID_TAKEN = range(5)
ANSWER = struct.Struct(">i6q8s?")

FEW = 2  # commits, which the critical section may as well check itself

# A session keeps its plans, so those made while a table was small must suit a large one too.
_BY_INDEX = """LANGUAGE plpgsql SET plan_cache_mode = force_generic_plan
    SET enable_seqscan = off SET enable_bitmapscan = off SET jit = off"""

_IS_OLD_CLIENT = f"""coalesce(nullif(current_setting('{CLIENT_FORMAT}', true), ''), '1')::integer
    < {FORMAT_VERSION}"""
_REFUSE_OLD_CLIENT = f"IF {_IS_OLD_CLIENT} THEN PERFORM {{s}}.objdb_refuse(); END IF;"

_FUNCTIONS = {
    "objdb_refuse() RETURNS bytea LANGUAGE plpgsql STABLE": f"""
    BEGIN
        RAISE 'this database now has format {FORMAT_VERSION}; upgrade objdb';
    END
    """,
    # A commit declares its format through this, so that it fails on a server that was restored
    # to format 1, which lacks the function.
    "objdb_format_2() RETURNS text LANGUAGE sql": f"SELECT {DECLARE_FORMAT}",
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
    # What a client has missed since the newest commit that it knows, as Timeline reads it.
    # objdb_commit ends by calling this. So even a commit of release 1 that was waiting for the
    # lock during the upgrade is refused, and rolled back: its session sees the new function
    # once it locks a table afresh, as the inserts before that call do.
    f"objdb_news(known bigint, known_token bigint) RETURNS bytea STABLE {_BY_INDEX}": """
    BEGIN
        {refuse_old_client}
        RETURN (
            SELECT int8send(generation) || int8send(oldest)
                || boolsend(known = 0 OR EXISTS (
                    SELECT FROM {s}.objdb_commits WHERE id = known AND token = known_token))
                || coalesce((
                    SELECT string_agg(packed, '') FROM (
                        SELECT {s}.objdb_pack(
                            c, length(written) + length(note) + length(detail) < 16384) AS packed
                        FROM {s}.objdb_commits AS c WHERE id > known
                        ORDER BY id DESC LIMIT CASE known WHEN 0 THEN 1 ELSE 256 END
                    ) AS newest), '')
            FROM {s}.objdb_meta);
    END
    """,
    # The first object, and those of the others that are small. One row of NULLs says that the
    # snapshot's commit is gone, and with it the promise that its versions are all here.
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
    # Held until the transaction ends, and so until its commit is flushed and visible.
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
    # Takes the commit lock for a client to keep, and returns the news as of then; or else NULL.
    """objdb_hold(token bigint, wait_ms bigint, known bigint, known_token bigint) RETURNS bytea
    LANGUAGE plpgsql""": f"""
    BEGIN
        PERFORM pg_advisory_xact_lock(token);  -- see objdb_outcome
        IF {{s}}.objdb_lock({COMMIT_LOCK}, wait_ms) THEN
            RETURN {{s}}.objdb_news(known, known_token);
        END IF;
        RETURN NULL;
    END
    """,
    # Kung and Robinson's test against the commits after `since`. Returns the last that passed, or
    # NULL if one did not, and how many it looked at.
    f"objdb_validate(since bigint, reads bytea) RETURNS bigint[] STABLE {_BY_INDEX}": """
    DECLARE
        later record;
        checked bigint := 0;
        one bytea;
        low integer;
        high integer;
        middle integer;
    BEGIN
        FOR later IN SELECT id, parent, written || ''::bytea AS written FROM {s}.objdb_commits
            WHERE id > since ORDER BY id
        LOOP
            checked := checked + 1;
            IF later.parent <> since OR reads IS NULL THEN
                RETURN ARRAY[NULL, checked];
            END IF;
            FOR start IN 1 .. length(later.written) BY 8 LOOP
                one := substring(later.written, start, 8);
                low := 0;
                high := length(reads) / 8;
                WHILE low < high LOOP
                    middle := (low + high) / 2;
                    IF substring(reads, 8 * middle + 1, 8) < one THEN
                        low := middle + 1;
                    ELSE
                        high := middle;
                    END IF;
                END LOOP;
                IF substring(reads, 8 * low + 1, 8) = one THEN
                    RETURN ARRAY[NULL, checked];
                END IF;
            END LOOP;
            since := later.id;
        END LOOP;
        RETURN ARRAY[since, checked];
    END
    """,
    # Pre-validate, lock, validate the rest, and insert; the answer is committing.Answer. Each
    # statement in it sees all that was committed before that statement.
    f"""objdb_commit(known bigint, known_token bigint, new_token bigint,
        holds_lock boolean, wait_ms bigint, since bigint,
        reads bytea, needed bytea, fresh bytea, rehearse boolean, sync boolean,
        least_id bigint, wants_oids boolean, survey_step bigint, size bigint, new_checksum bigint,
        new_written bytea, new_note bytea, new_detail bytea,
        oids bytea[], refs bytea[], kinds bytea[], states bytea[], checksums bigint[])
    RETURNS bytea {_BY_INDEX}""": f"""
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
        ignored text;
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
                        || {{s}}.objdb_news(known, known_token);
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

        SELECT c.id, c.position,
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
            IF NOT sync THEN
                ignored := set_config('synchronous_commit', 'off', true);
            ELSIF current_setting('synchronous_commit') = 'off' THEN
                ignored := set_config('synchronous_commit', 'on', true);
            END IF;
            IF wants_oids THEN
                first_oid := nextval({{sequence}});
            END IF;
        END IF;

        RETURN int4send(status) || int8send(prevalidated) || int8send(validated)
            || int8send(new_id) || int8send(tip.id)
            || int8send((date_part('epoch', clock_timestamp()) * 1000000)::bigint - locked_at)
            || int8send(first_oid) || coalesce(culprit, int8send(0)) || boolsend(tip.upkeep_due)
            || {{s}}.objdb_news(known, known_token);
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
        IF NOT FOUND AND (SELECT min(id) FROM {{s}}.objdb_commits) <= since THEN
            INSERT INTO {{s}}.objdb_voided VALUES (lost) ON CONFLICT DO NOTHING;
            PERFORM {BE_DURABLE};
            its_id := 0;
            its_parent := 0;
        END IF;
    END
    """,
}


def definitions(address: Address) -> Iterator[str]:
    """The statements that create the functions, or replace those of format 1."""
    refusal = address.qualify(_REFUSE_OLD_CLIENT)
    sequence = Literal(address.qualify("{s}.objdb_oids")).as_string()
    for head, body in _FUNCTIONS.items():
        text = address.qualify(body, sequence=sequence, refuse_old_client=refusal)
        create = address.qualify("CREATE OR REPLACE FUNCTION {s}." + head)
        yield f"{create} AS {Literal(text).as_string()}"
