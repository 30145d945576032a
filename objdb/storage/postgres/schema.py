"""The tables, and the functions that let one round trip do a whole step.

Any change here is a new format version. docs/postgresql.md describes the tables.
"""

from collections.abc import Iterator

from psycopg.sql import Literal

from objdb.storage.postgres.address import Address

FORMAT_VERSION = 1
OID_BLOCK = 256

# The second halves of the keys of the advisory locks. A pin adds its generation to PINS.
COMMIT_LOCK, COMPACTION_LOCK, CREATION_LOCK, PINS = range(4)

# What objdb_commit answers.
DONE, BUSY, COLLIDED, MISSING, OID_TAKEN = range(5)

NOW = "(extract(epoch FROM clock_timestamp()) * 1000000)::bigint"
# Also for upkeep. A stronger setting than `on` is left as it is.
BE_DURABLE = """set_config('synchronous_commit', 'on', true)
    WHERE current_setting('synchronous_commit') = 'off'"""

_TABLES = f"""
CREATE TABLE {{s}}.objdb_meta (
    format_version integer NOT NULL,
    identity bytea NOT NULL,
    keep_history bigint NOT NULL,  -- microseconds
    oldest bigint NOT NULL,  -- the first commit that a new snapshot may read
    generation bigint NOT NULL DEFAULT 0,  -- the number of compactions
    surveyed bigint NOT NULL,  -- the position of the newest commit at the last of them
    kept bigint NOT NULL,  -- and the bytes that it kept
    sweep_at bigint,  -- when to delete what was dropped up to this generation and commit:
    sweep_generation bigint,
    sweep_oldest bigint
);
CREATE TABLE {{s}}.objdb_commits (
    id bigint PRIMARY KEY,
    parent bigint NOT NULL,
    token bigint NOT NULL,  -- random, and chosen by the client
    checksum bigint NOT NULL,
    position bigint NOT NULL,  -- the bytes of all commits up to this one
    records bigint NOT NULL,
    written bytea NOT NULL,
    note bytea NOT NULL,
    detail bytea NOT NULL
);
CREATE TABLE {{s}}.objdb_records (
    commit_id bigint NOT NULL,
    checksum bigint NOT NULL,
    collected bigint,  -- the generation that found it unreachable
    oid bytea NOT NULL,
    refs bytea NOT NULL,
    kind bytea NOT NULL,
    state bytea NOT NULL,
    PRIMARY KEY (oid, commit_id)
) WITH (toast_tuple_target = 8160);
-- Compressing would take place under the commit lock.
ALTER TABLE {{s}}.objdb_records ALTER state SET STORAGE EXTERNAL, ALTER refs SET STORAGE EXTERNAL;
CREATE TABLE {{s}}.objdb_voided (token bigint PRIMARY KEY);
CREATE SEQUENCE {{s}}.objdb_oids INCREMENT {OID_BLOCK}
"""

# A session keeps its plans, so those made while a table was small must suit a large one too.
_BY_INDEX = """LANGUAGE plpgsql SET plan_cache_mode = force_generic_plan
    SET enable_seqscan = off SET enable_bitmapscan = off SET jit = off"""

_FUNCTIONS = {
    # The subquery fetches a large value once, and not for every oid.
    "objdb_split(joined bytea) RETURNS SETOF bytea LANGUAGE sql IMMUTABLE": """
        SELECT substring(plain, start, 8)
        FROM (SELECT joined || ''::bytea AS plain OFFSET 0) AS fetched,
            generate_series(1, length(plain), 8) AS start
    """,
    # As rows.unpack_commits reads it.
    "objdb_pack(c {s}.objdb_commits, whole boolean) RETURNS bytea LANGUAGE sql IMMUTABLE": """
        SELECT int8send(c.id) || int8send(c.parent) || int8send(c.token) || int8send(c.checksum)
            || CASE WHEN whole
                THEN int4send(length(c.written)) || int4send(length(c.note))
                    || int4send(length(c.detail)) || c.written || c.note || c.detail
                ELSE int4send(-1) || int8send(0) END
    """,
    # What a client has missed since the newest commit that it knows, as Timeline reads it.
    f"objdb_news(known bigint, known_token bigint) RETURNS bytea STABLE {_BY_INDEX}": """
    BEGIN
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
    # The critical section. Each statement in it sees all that was committed before that statement.
    f"""objdb_commit(known bigint, known_token bigint, wait_ms bigint, new_token bigint,
        since bigint, reads bytea, needed bytea, fresh bytea, rehearse boolean, sync boolean,
        least_id bigint, wants_oids boolean, survey_step bigint, size bigint, new_checksum bigint,
        new_written bytea, new_note bytea, new_detail bytea,
        oids bytea[], refs bytea[], kinds bytea[], states bytea[], checksums bigint[])
    RETURNS bytea {_BY_INDEX}""": f"""
    DECLARE
        status integer := {DONE};
        locked_at bigint;
        tip record;
        later record;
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
        IF NOT pg_try_advisory_xact_lock({{key}}, {COMMIT_LOCK}) THEN
            IF NOT {{s}}.objdb_lock({COMMIT_LOCK}, wait_ms) THEN
                RETURN int4send({BUSY});
            END IF;
        END IF;
        locked_at := (date_part('epoch', clock_timestamp()) * 1000000)::bigint;

        SELECT c.id, c.token, c.position,
            c.position + size - m.surveyed >= greatest(survey_step, m.kept)
                OR coalesce(m.sweep_at <= locked_at, false) AS upkeep_due,
            EXISTS (SELECT FROM {{s}}.objdb_voided WHERE token = new_token) AS voided
        INTO STRICT tip
        FROM (SELECT id, token, position FROM {{s}}.objdb_commits ORDER BY id DESC LIMIT 1) AS c,
            {{s}}.objdb_meta AS m;

        IF tip.voided THEN
            status := {COLLIDED};
        ELSIF (tip.id, tip.token) <> (known, known_token) OR tip.id <> since THEN
            SELECT count(*) AS commits, coalesce(min(parent), tip.id) = since AS follows,
                EXISTS (SELECT FROM {{s}}.objdb_commits WHERE id = known AND token = known_token)
                    AS same_timeline,
                EXISTS (
                    SELECT * FROM {{s}}.objdb_split(reads)
                    INTERSECT
                    SELECT one FROM {{s}}.objdb_commits AS c, {{s}}.objdb_split(c.written) AS one
                    WHERE c.id > since) AS collides
            INTO later FROM {{s}}.objdb_commits WHERE id > since;
            validated := later.commits;
            IF later.collides OR NOT (later.follows AND later.same_timeline)
                OR (reads IS NULL AND validated > 0) THEN
                status := {COLLIDED};
            END IF;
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

        RETURN int4send(status) || int8send(new_id) || int8send(tip.id) || int8send(validated)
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
    yield address.qualify(_TABLES)
    sequence = Literal(address.qualify("{s}.objdb_oids")).as_string()
    for head, body in _FUNCTIONS.items():
        text = address.qualify(body, sequence=sequence)
        yield f"{address.qualify('CREATE FUNCTION {s}.' + head)} AS {Literal(text).as_string()}"
