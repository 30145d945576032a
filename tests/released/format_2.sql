--
-- PostgreSQL database dump
--


-- Dumped from database version 15.18 (Debian 15.18-0+deb12u1)
-- Dumped by pg_dump version 15.18 (Debian 15.18-0+deb12u1)

SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;

--
-- Name: released; Type: SCHEMA; Schema: -; Owner: -
--

CREATE SCHEMA released;


--
-- Name: objdb_adopt(); Type: FUNCTION; Schema: released; Owner: -
--

CREATE FUNCTION released.objdb_adopt() RETURNS void
    LANGUAGE plpgsql
    AS $$
    DECLARE
        tip record;
    BEGIN
        SELECT * INTO tip FROM "released".objdb_unpublished(9223372036854775807);
        IF FOUND AND NOT pg_is_in_recovery() AND pg_try_advisory_xact_lock(tip.token) THEN
            PERFORM "released".objdb_publish(tip.id, tip.token);
            -- As the server itself does after a restart, do not wait for a standby.
            IF to_timestamp(tip.id / 1e6) < pg_postmaster_start_time() THEN
                PERFORM set_config('synchronous_commit', 'local', true);
            END IF;
        END IF;
    END
    $$;


--
-- Name: objdb_announce(); Type: FUNCTION; Schema: released; Owner: -
--

CREATE FUNCTION released.objdb_announce() RETURNS void
    LANGUAGE plpgsql
    AS $$
    BEGIN
        IF NOT pg_try_advisory_xact_lock(1197003303, -2) THEN
            PERFORM set_config('synchronous_commit', 'off', true);
            NOTIFY objdb_1197003303_2;
        END IF;
    END
    $$;


--
-- Name: objdb_append(bigint, bigint, bigint, boolean, bigint, bigint, bytea, bytea, bytea, boolean, boolean, bigint, boolean, bigint, bigint, bigint, bytea, bytea, bytea, bytea[], bytea[], bytea[], bytea[], bigint[], bigint, boolean); Type: FUNCTION; Schema: released; Owner: -
--

CREATE FUNCTION released.objdb_append(known bigint, known_token bigint, new_token bigint, holds_lock boolean, wait_ms bigint, since bigint, reads bytea, needed bytea, fresh bytea, rehearse boolean, sync boolean, least_id bigint, wants_oids boolean, survey_step bigint, size bigint, new_checksum bigint, new_written bytea, new_note bytea, new_detail bytea, oids bytea[], refs bytea[], kinds bytea[], states bytea[], checksums bigint[], locks_seen bigint, is_durable boolean) RETURNS bytea
    LANGUAGE plpgsql
    SET plan_cache_mode TO 'force_generic_plan'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET jit TO 'off'
    AS $$
    DECLARE
        status integer := 0;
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
        ignored text := set_config('objdb.client_format', '2', true);
    BEGIN
        IF current_setting('transaction_isolation') <> 'read committed' THEN
            RAISE 'objdb needs default_transaction_isolation = ''read committed'' for its role';
        END IF;
        ignored := pg_advisory_xact_lock(new_token);  -- see objdb_outcome
        IF NOT holds_lock THEN
            PERFORM FROM "released".objdb_commits WHERE id > since OFFSET 2 LIMIT 1;
            IF FOUND THEN
                stage := "released".objdb_validate(since, reads);
                prevalidated := stage[2];
                IF stage[1] IS NULL THEN
                    RETURN int4send(2) || int8send(prevalidated)
                        || decode(repeat('00', 58), 'hex')
                        || (
            SELECT int8send(generation) || int8send(oldest) || boolsend(known = 0 OR EXISTS (
                SELECT FROM "released".objdb_commits WHERE id = known AND token = known_token))
            FROM "released".objdb_meta) || coalesce((
            SELECT string_agg(packed, '') FROM (
                SELECT "released".objdb_pack(
                    c, length(written) + length(note) + length(detail) < 16384) AS packed
                FROM "released".objdb_commits AS c WHERE id > known
                ORDER BY id DESC LIMIT CASE known WHEN 0 THEN 1 ELSE 256 END
            ) AS newest), '');
                END IF;
                since := stage[1];
            END IF;
            IF NOT pg_try_advisory_xact_lock(1197003303, 0) THEN
                IF NOT "released".objdb_lock(0, wait_ms) THEN
                    RETURN int4send(1) || int8send(prevalidated) || int8send(since);
                END IF;
            END IF;
        END IF;
        locked_at := (date_part('epoch', clock_timestamp()) * 1000000)::bigint;

        SELECT c.id, c.position, m.generation, m.oldest, (SELECT max(id) FROM "released".objdb_visible) AS visible,
            coalesce((
    SELECT CASE WHEN length(entries) > 0 THEN position END FROM "released".objdb_journal
    ORDER BY position DESC LIMIT 1), 0) AS locks,
            c.position + size - m.surveyed >= greatest(survey_step, m.kept)
                OR coalesce(m.sweep_at <= locked_at, false) AS upkeep_due,
            EXISTS (SELECT FROM "released".objdb_voided WHERE token = new_token) AS voided,
            (c.id, c.token) = (known, known_token) OR EXISTS (
                SELECT FROM "released".objdb_commits WHERE id = known AND token = known_token
            ) AS same_timeline
        INTO STRICT tip
        FROM (SELECT id, token, position FROM "released".objdb_commits ORDER BY id DESC LIMIT 1) AS c,
            "released".objdb_meta AS m;
        IF tip.id <> since THEN
            stage := "released".objdb_validate(since, reads);
            since := stage[1];
            validated := stage[2];
        END IF;
        IF tip.voided OR NOT tip.same_timeline OR since IS DISTINCT FROM tip.id THEN
            status := 2;
        ELSIF tip.locks <> 0 AND tip.locks <> locks_seen THEN
            status := 5;
        END IF;

        IF status = 0 THEN
            SELECT substring(needed, start, 8) INTO culprit
            FROM generate_series(1, length(needed), 8) AS start
            WHERE (SELECT r.collected IS NULL FROM "released".objdb_records AS r
                WHERE r.oid = substring(needed, start, 8)
                ORDER BY r.commit_id DESC LIMIT 1) IS NOT TRUE
            LIMIT 1;
            IF FOUND THEN
                status := 3;
            ELSIF fresh <> '' THEN
                -- A restored server gives out oids again that a client may still have in hand.
                PERFORM FROM generate_series(1, length(fresh), 8) AS start
                WHERE (SELECT true FROM "released".objdb_records AS r
                    WHERE r.oid = substring(fresh, start, 8) LIMIT 1)
                LIMIT 1;
                IF FOUND THEN
                    status := 4;
                END IF;
            END IF;
        END IF;

        IF status = 0 AND NOT rehearse THEN
            new_id := greatest(locked_at, tip.id + 1, least_id);
            WITH stored AS (
                INSERT INTO "released".objdb_records (oid, refs, kind, state, checksum, commit_id)
                SELECT unnest(oids), unnest(refs), unnest(kinds), unnest(states),
                    unnest(checksums) # new_id, new_id)
            INSERT INTO "released".objdb_commits VALUES (
                new_id, tip.id, new_token, new_checksum # new_id # (tip.id << 1),
                tip.position + size, length(new_written) / 8, new_written, new_note, new_detail);
            ignored := set_config('synchronous_commit', 'off', true);
            -- One that needs no flush must still not show an earlier commit that does.
            IF NOT sync AND tip.visible = tip.id THEN
                INSERT INTO "released".objdb_visible VALUES (new_id);
                tip.visible := new_id;
            ELSE
                must_flush := is_durable;
            END IF;
            IF wants_oids THEN
                first_oid := nextval('"released".objdb_oids');
            END IF;
        END IF;

        IF new_id > 0 AND tip.id = known AND size < 16384 THEN  -- as objdb_pack, with no query
            commits := int8send(new_id) || int8send(tip.id) || int8send(new_token)
                || int8send(new_checksum # new_id # (tip.id << 1))
                || int4send(length(new_written)) || int4send(length(new_note))
                || int4send(length(new_detail)) || new_written || new_note || new_detail;
        ELSE
            commits := coalesce((
            SELECT string_agg(packed, '') FROM (
                SELECT "released".objdb_pack(
                    c, length(written) + length(note) + length(detail) < 16384) AS packed
                FROM "released".objdb_commits AS c WHERE id > known
                ORDER BY id DESC LIMIT CASE known WHEN 0 THEN 1 ELSE 256 END
            ) AS newest), '');
        END IF;
        RETURN int4send(status) || int8send(prevalidated) || int8send(validated)
            || int8send(new_id) || int8send(tip.id)
            || int8send((date_part('epoch', clock_timestamp()) * 1000000)::bigint - locked_at)
            || int8send(first_oid) || int8send(tip.visible) || coalesce(culprit, int8send(0))
            || boolsend(tip.upkeep_due) || boolsend(must_flush)
            || int8send(tip.generation) || int8send(tip.oldest) || boolsend(tip.same_timeline)
            || commits;
    END
    $$;


--
-- Name: objdb_appended(bigint, bigint); Type: FUNCTION; Schema: released; Owner: -
--

CREATE FUNCTION released.objdb_appended(known bigint, known_token bigint) RETURNS bytea
    LANGUAGE plpgsql STABLE
    SET plan_cache_mode TO 'force_generic_plan'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET jit TO 'off'
    AS $$
    BEGIN
        RETURN int8send((SELECT max(id) FROM "released".objdb_visible)) || (
            SELECT int8send(generation) || int8send(oldest) || boolsend(known = 0 OR EXISTS (
                SELECT FROM "released".objdb_commits WHERE id = known AND token = known_token))
            FROM "released".objdb_meta) || coalesce((
            SELECT string_agg(packed, '') FROM (
                SELECT "released".objdb_pack(
                    c, length(written) + length(note) + length(detail) < 16384) AS packed
                FROM "released".objdb_commits AS c WHERE id > known
                ORDER BY id DESC LIMIT CASE known WHEN 0 THEN 1 ELSE 256 END
            ) AS newest), '');
    END
    $$;


--
-- Name: objdb_commit(bigint, bigint, bigint, boolean, bigint, bigint, bytea, bytea, bytea, boolean, boolean, bigint, boolean, bigint, bigint, bigint, bytea, bytea, bytea, bytea[], bytea[], bytea[], bytea[], bigint[]); Type: FUNCTION; Schema: released; Owner: -
--

CREATE FUNCTION released.objdb_commit(known bigint, known_token bigint, new_token bigint, holds_lock boolean, wait_ms bigint, since bigint, reads bytea, needed bytea, fresh bytea, rehearse boolean, sync boolean, least_id bigint, wants_oids boolean, survey_step bigint, size bigint, new_checksum bigint, new_written bytea, new_note bytea, new_detail bytea, oids bytea[], refs bytea[], kinds bytea[], states bytea[], checksums bigint[]) RETURNS bytea
    LANGUAGE sql
    AS $$SELECT "released".objdb_refuse()$$;


--
-- Name: objdb_commit(bigint, bigint, bigint, boolean, bigint, bigint, bytea, bytea, bytea, boolean, boolean, bigint, boolean, bigint, bigint, bigint, bytea, bytea, bytea, bytea[], bytea[], bytea[], bytea[], bigint[], bigint, boolean, bytea); Type: PROCEDURE; Schema: released; Owner: -
--

CREATE PROCEDURE released.objdb_commit(IN known bigint, IN known_token bigint, IN new_token bigint, IN holds_lock boolean, IN wait_ms bigint, IN since bigint, IN reads bytea, IN needed bytea, IN fresh bytea, IN rehearse boolean, IN sync boolean, IN least_id bigint, IN wants_oids boolean, IN survey_step bigint, IN size bigint, IN new_checksum bigint, IN new_written bytea, IN new_note bytea, IN new_detail bytea, IN oids bytea[], IN refs bytea[], IN kinds bytea[], IN states bytea[], IN checksums bigint[], IN locks_seen bigint, IN is_durable boolean, INOUT answer bytea)
    LANGUAGE plpgsql
    AS $$
    DECLARE
        new_id bigint;
        ignored text;
    BEGIN
        answer := "released".objdb_append(known, known_token, new_token, holds_lock, wait_ms, since, reads, needed, fresh, rehearse, sync, least_id, wants_oids, survey_step, size, new_checksum, new_written, new_note, new_detail, oids, refs, kinds, states, checksums, locks_seen, is_durable);
        IF holds_lock OR rehearse OR get_byte(answer, 3) <> 0 THEN
            RETURN;
        END IF;
        COMMIT;
        IF get_byte(answer, 69) = 1 THEN
            new_id := ('x' || encode(substring(answer, 21, 8), 'hex'))::bit(64)::bigint;
            ignored := "released".objdb_publish(new_id, new_token);
            COMMIT;
        END IF;
        IF NOT pg_try_advisory_xact_lock(1197003303, -2) THEN
            PERFORM set_config('synchronous_commit', 'off', true);
            NOTIFY objdb_1197003303_2;
        END IF;
    END
    $$;


--
-- Name: objdb_hold(bigint, bigint, bigint, bigint); Type: FUNCTION; Schema: released; Owner: -
--

CREATE FUNCTION released.objdb_hold(token bigint, wait_ms bigint, known bigint, known_token bigint) RETURNS bytea
    LANGUAGE plpgsql
    AS $$
    BEGIN
        PERFORM pg_advisory_xact_lock(token);  -- see objdb_outcome
        IF "released".objdb_lock(0, wait_ms) THEN
            RETURN "released".objdb_appended(known, known_token);
        END IF;
        RETURN NULL;
    END
    $$;


--
-- Name: objdb_journal_append(bigint, bytea); Type: FUNCTION; Schema: released; Owner: -
--

CREATE FUNCTION released.objdb_journal_append(after bigint, added bytea, OUT its_end bigint, OUT part bytea, OUT is_whole boolean) RETURNS record
    LANGUAGE plpgsql
    AS $$
    BEGIN
        PERFORM "released".objdb_journal_write(added, NULL);
        SELECT * INTO its_end, part, is_whole FROM "released".objdb_journal_read(after);
    END
    $$;


--
-- Name: objdb_journal_read(bigint); Type: FUNCTION; Schema: released; Owner: -
--

CREATE FUNCTION released.objdb_journal_read(after bigint, OUT its_end bigint, OUT part bytea, OUT is_whole boolean) RETURNS record
    LANGUAGE plpgsql STABLE
    SET plan_cache_mode TO 'force_generic_plan'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET jit TO 'off'
    AS $$
    DECLARE
        tip record;
    BEGIN
        SELECT 0, '', true INTO its_end, part, is_whole;
        IF pg_is_in_recovery() THEN
            RETURN;
        END IF;
        SELECT * INTO tip FROM "released".objdb_journal ORDER BY position DESC LIMIT 1;
        IF length(tip.entries) > 0 THEN
            its_end := tip.position;
            is_whole := NOT EXISTS (SELECT FROM "released".objdb_journal WHERE position = after);
            after := CASE WHEN is_whole THEN tip.first - 1 ELSE after END;
            SELECT coalesce(string_agg(entries, '' ORDER BY position), '') INTO part
            FROM "released".objdb_journal WHERE position > after;
        END IF;
    END
    $$;


--
-- Name: objdb_journal_write(bytea, bigint); Type: FUNCTION; Schema: released; Owner: -
--

CREATE FUNCTION released.objdb_journal_write(added bytea, replaced bigint) RETURNS bigint
    LANGUAGE plpgsql
    SET plan_cache_mode TO 'force_generic_plan'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET jit TO 'off'
    AS $$
    DECLARE
        tip record;
        fresh bigint;
    BEGIN
        PERFORM pg_advisory_xact_lock(1197003303, -1),
            set_config('synchronous_commit', 'off', true);
        SELECT position, first, length(entries) > 0 AS is_used INTO tip
        FROM "released".objdb_journal ORDER BY position DESC LIMIT 1;
        IF replaced <> (CASE WHEN tip.is_used THEN tip.position ELSE 0 END) THEN
            RETURN NULL;
        END IF;
        -- The time and a random part keep positions from repeating after a crash has emptied it.
        fresh := greatest(tip.position + 1, ((extract(epoch FROM clock_timestamp()) * 1000000)::bigint / 1000 << 20) + (random() * 1e6)::bigint);
        IF replaced IS NOT NULL OR tip.is_used IS NOT TRUE THEN
            DELETE FROM "released".objdb_journal WHERE position >= tip.first;
            tip.first := fresh;
        END IF;
        -- An empty journal keeps a row, or each commit would step over all the deleted ones.
        INSERT INTO "released".objdb_journal VALUES (fresh, tip.first, added);
        IF NOT pg_try_advisory_xact_lock(1197003303, -3) THEN
            PERFORM set_config('synchronous_commit', 'off', true);
            NOTIFY objdb_1197003303_3;
        END IF;
        RETURN CASE WHEN length(added) > 0 THEN fresh ELSE 0 END;
    END
    $$;


--
-- Name: objdb_load(bigint, bigint, bigint, bytea); Type: FUNCTION; Schema: released; Owner: -
--

CREATE FUNCTION released.objdb_load(as_of bigint, its_token bigint, its_generation bigint, wanted bytea) RETURNS TABLE(oid bytea, refs bytea, kind bytea, state bytea, commit_id bigint, checksum bigint)
    LANGUAGE plpgsql STABLE
    SET plan_cache_mode TO 'force_generic_plan'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET jit TO 'off'
    AS $$
    BEGIN
        IF coalesce(nullif(current_setting('objdb.client_format', true), ''), '1')::integer
    < 2 THEN PERFORM "released".objdb_refuse(); END IF;
        IF NOT EXISTS (SELECT FROM "released".objdb_commits WHERE id = as_of AND token = its_token) THEN
            RETURN NEXT;
            RETURN;
        END IF;
        RETURN QUERY
            SELECT v.oid, v.refs, v.kind, v.state, v.commit_id, v.checksum
            FROM generate_series(1, length(wanted), 8) AS start, LATERAL (
                SELECT * FROM "released".objdb_records AS r
                WHERE r.oid = substring(wanted, start, 8) AND r.commit_id <= as_of
                ORDER BY r.commit_id DESC LIMIT 1) AS v
            WHERE (v.collected IS NULL OR v.collected > its_generation)
                AND (start = 1 OR length(v.refs) + length(v.state) < 32768);
    END
    $$;


--
-- Name: objdb_lock(bigint, bigint); Type: FUNCTION; Schema: released; Owner: -
--

CREATE FUNCTION released.objdb_lock(which bigint, wait_ms bigint) RETURNS boolean
    LANGUAGE plpgsql
    SET lock_timeout TO '0'
    AS $$
    BEGIN
        IF coalesce(nullif(current_setting('objdb.client_format', true), ''), '1')::integer
    < 2 THEN PERFORM "released".objdb_refuse(); END IF;
        IF wait_ms = 0 THEN
            RETURN pg_try_advisory_xact_lock(1197003303, which::integer);
        END IF;
        PERFORM set_config('lock_timeout', wait_ms::text, true);
        PERFORM pg_advisory_xact_lock(1197003303, which::integer);
        RETURN true;
    EXCEPTION WHEN lock_not_available THEN
        RETURN false;
    END
    $$;


--
-- Name: objdb_news(bigint, bigint); Type: FUNCTION; Schema: released; Owner: -
--

CREATE FUNCTION released.objdb_news(known bigint, known_token bigint) RETURNS bytea
    LANGUAGE plpgsql STABLE
    SET plan_cache_mode TO 'force_generic_plan'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET jit TO 'off'
    AS $$
    DECLARE
        head bytea;
        visible bigint;
        seen bigint;
    BEGIN
        IF coalesce(nullif(current_setting('objdb.client_format', true), ''), '1')::integer
    < 2 THEN PERFORM "released".objdb_refuse(); END IF;
        SELECT int8send(generation) || int8send(oldest) || boolsend(known = 0 OR EXISTS (
                SELECT FROM "released".objdb_commits WHERE id = known AND token = known_token)), (SELECT max(id) FROM "released".objdb_visible)
        INTO head, visible FROM "released".objdb_meta;
        IF visible = known THEN
            RETURN head;
        END IF;
        seen := least(known, visible - 1);
        RETURN head || coalesce((
            SELECT string_agg(packed, '') FROM (
                SELECT "released".objdb_pack(
                    c, length(written) + length(note) + length(detail) < 16384) AS packed
                FROM "released".objdb_commits AS c WHERE id > seen AND id <= visible
                ORDER BY id DESC LIMIT CASE known WHEN 0 THEN 1 ELSE 256 END
            ) AS newest), '');
    END
    $$;


--
-- Name: objdb_outcome(bigint, bigint); Type: FUNCTION; Schema: released; Owner: -
--

CREATE FUNCTION released.objdb_outcome(lost bigint, since bigint, OUT its_id bigint, OUT its_parent bigint) RETURNS record
    LANGUAGE plpgsql
    AS $$
    BEGIN
        IF NOT pg_try_advisory_xact_lock(lost) THEN
            -- It is still at work, or else waits for a COMMIT from a client that has left it.
            PERFORM pg_terminate_backend(pid) FROM pg_locks JOIN pg_stat_activity USING (pid)
            WHERE locktype = 'advisory' AND objsubid = 1 AND granted
                AND (classid::bigint << 32 | objid::bigint) = lost
                AND usename = current_user AND wait_event = 'ClientRead';
            RETURN;
        END IF;
        SELECT id, parent INTO its_id, its_parent FROM "released".objdb_commits
        WHERE id > since AND token = lost;
        IF FOUND THEN
            -- Even if it is visible: a synchronous standby may still lack it.
            PERFORM "released".objdb_publish(its_id, lost);
        ELSIF (SELECT min(id) FROM "released".objdb_commits) <= since THEN
            INSERT INTO "released".objdb_voided VALUES (lost) ON CONFLICT DO NOTHING;
            PERFORM set_config('synchronous_commit', 'on', true)
    WHERE current_setting('synchronous_commit') = 'off';
            its_id := 0;
            its_parent := 0;
        END IF;
    END
    $$;


SET default_tablespace = '';

SET default_table_access_method = heap;

--
-- Name: objdb_commits; Type: TABLE; Schema: released; Owner: -
--

CREATE TABLE released.objdb_commits (
    id bigint NOT NULL,
    parent bigint NOT NULL,
    token bigint NOT NULL,
    checksum bigint NOT NULL,
    "position" bigint NOT NULL,
    records bigint NOT NULL,
    written bytea NOT NULL,
    note bytea NOT NULL,
    detail bytea NOT NULL
);


--
-- Name: objdb_pack(released.objdb_commits, boolean); Type: FUNCTION; Schema: released; Owner: -
--

CREATE FUNCTION released.objdb_pack(c released.objdb_commits, whole boolean) RETURNS bytea
    LANGUAGE sql STABLE
    AS $$
        SELECT CASE WHEN coalesce(nullif(current_setting('objdb.client_format', true), ''), '1')::integer
    < 2 THEN "released".objdb_refuse() ELSE int8send(c.id) END
            || int8send(c.parent) || int8send(c.token) || int8send(c.checksum)
            || CASE WHEN whole
                THEN int4send(length(c.written)) || int4send(length(c.note))
                    || int4send(length(c.detail)) || c.written || c.note || c.detail
                ELSE int4send(-1) || int8send(0) END
    $$;


--
-- Name: objdb_publish(bigint, bigint); Type: FUNCTION; Schema: released; Owner: -
--

CREATE FUNCTION released.objdb_publish(its_id bigint, its_token bigint) RETURNS void
    LANGUAGE plpgsql
    AS $$
    DECLARE
        ignored text := pg_try_advisory_xact_lock(its_token);  -- see objdb_adopt
    BEGIN
        INSERT INTO "released".objdb_visible VALUES (its_id);
        ignored := set_config('client_min_messages', 'warning', true);
        IF current_setting('synchronous_commit') = 'off' THEN
            ignored := set_config('synchronous_commit', 'on', true);
        END IF;
    END
    $$;


--
-- Name: objdb_refuse(); Type: FUNCTION; Schema: released; Owner: -
--

CREATE FUNCTION released.objdb_refuse() RETURNS bytea
    LANGUAGE plpgsql STABLE
    AS $$
    BEGIN
        RAISE 'this database now has format 2; upgrade objdb';
    END
    $$;


--
-- Name: objdb_settle(bigint, bigint, bigint, bytea); Type: PROCEDURE; Schema: released; Owner: -
--

CREATE PROCEDURE released.objdb_settle(IN wait_ms bigint, IN known bigint, IN known_token bigint, INOUT news bytea)
    LANGUAGE plpgsql
    AS $$
    BEGIN
        PERFORM set_config('objdb.client_format', '2', true);
        IF NOT "released".objdb_lock(0, wait_ms) THEN
            RETURN;
        END IF;
        COMMIT;
        PERFORM "released".objdb_publish(id, token) FROM "released".objdb_unpublished(9223372036854775807);
        COMMIT;
        PERFORM set_config('objdb.client_format', '2', true);
        news := "released".objdb_news(known, known_token);
    END
    $$;


--
-- Name: objdb_split(bytea); Type: FUNCTION; Schema: released; Owner: -
--

CREATE FUNCTION released.objdb_split(joined bytea) RETURNS SETOF bytea
    LANGUAGE sql IMMUTABLE
    AS $$
        SELECT substring(plain, start, 8)
        FROM (SELECT joined || ''::bytea AS plain OFFSET 0) AS fetched,
            generate_series(1, length(plain), 8) AS start
    $$;


--
-- Name: objdb_unpublished(bigint); Type: FUNCTION; Schema: released; Owner: -
--

CREATE FUNCTION released.objdb_unpublished(up_to bigint) RETURNS TABLE(id bigint, token bigint)
    LANGUAGE plpgsql
    SET plan_cache_mode TO 'force_generic_plan'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET jit TO 'off'
    AS $$
    BEGIN
        RETURN QUERY SELECT c.id, c.token FROM "released".objdb_commits AS c
        WHERE c.id <= up_to AND c.id > (SELECT max(v.id) FROM "released".objdb_visible AS v)
        ORDER BY c.id DESC LIMIT 1;
    END
    $$;


--
-- Name: objdb_validate(bigint, bytea); Type: FUNCTION; Schema: released; Owner: -
--

CREATE FUNCTION released.objdb_validate(since bigint, reads bytea) RETURNS bigint[]
    LANGUAGE plpgsql STABLE
    SET plan_cache_mode TO 'force_generic_plan'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET jit TO 'off'
    AS $$
    DECLARE
        later record;
        checked bigint := 0;
        one bytea;
        low integer;
        high integer;
        middle integer;
    BEGIN
        FOR later IN SELECT id, parent, written || ''::bytea AS written FROM "released".objdb_commits
            WHERE id > since ORDER BY id
        LOOP
            checked := checked + 1;
            IF later.parent <> since OR reads IS NULL THEN
                RETURN ARRAY[NULL, checked];
            END IF;
            -- Both are sorted, so each oid of the shorter is searched for in the longer.
            IF length(later.written) <= length(reads) THEN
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
            ELSE
                FOR start IN 1 .. length(reads) BY 8 LOOP
                    one := substring(reads, start, 8);
                    low := 0;
                    high := length(later.written) / 8;
                    WHILE low < high LOOP
                        middle := (low + high) / 2;
                        IF substring(later.written, 8 * middle + 1, 8) < one THEN
                            low := middle + 1;
                        ELSE
                            high := middle;
                        END IF;
                    END LOOP;
                    IF substring(later.written, 8 * low + 1, 8) = one THEN
                        RETURN ARRAY[NULL, checked];
                    END IF;
                END LOOP;
            END IF;
            since := later.id;
        END LOOP;
        RETURN ARRAY[since, checked];
    END
    $$;


--
-- Name: objdb_journal; Type: TABLE; Schema: released; Owner: -
--

CREATE UNLOGGED TABLE released.objdb_journal (
    "position" bigint NOT NULL,
    first bigint NOT NULL,
    entries bytea NOT NULL
);
ALTER TABLE ONLY released.objdb_journal ALTER COLUMN entries SET STORAGE EXTERNAL;


--
-- Name: objdb_meta; Type: TABLE; Schema: released; Owner: -
--

CREATE TABLE released.objdb_meta (
    format_version integer NOT NULL,
    identity bytea NOT NULL,
    keep_history bigint NOT NULL,
    oldest bigint NOT NULL,
    generation bigint DEFAULT 0 NOT NULL,
    surveyed bigint NOT NULL,
    kept bigint NOT NULL,
    sweep_at bigint,
    sweep_generation bigint,
    sweep_oldest bigint
);

ALTER TABLE ONLY released.objdb_meta REPLICA IDENTITY FULL;


--
-- Name: objdb_oids; Type: SEQUENCE; Schema: released; Owner: -
--

CREATE SEQUENCE released.objdb_oids
    START WITH 1
    INCREMENT BY 256
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;


--
-- Name: objdb_records; Type: TABLE; Schema: released; Owner: -
--

CREATE TABLE released.objdb_records (
    commit_id bigint NOT NULL,
    checksum bigint NOT NULL,
    collected bigint,
    oid bytea NOT NULL,
    refs bytea NOT NULL,
    kind bytea NOT NULL,
    state bytea NOT NULL
)
WITH (toast_tuple_target='8160');
ALTER TABLE ONLY released.objdb_records ALTER COLUMN refs SET STORAGE EXTERNAL;
ALTER TABLE ONLY released.objdb_records ALTER COLUMN state SET STORAGE EXTERNAL;


--
-- Name: objdb_visible; Type: TABLE; Schema: released; Owner: -
--

CREATE TABLE released.objdb_visible (
    id bigint NOT NULL
);

ALTER TABLE ONLY released.objdb_visible REPLICA IDENTITY FULL;


--
-- Name: objdb_voided; Type: TABLE; Schema: released; Owner: -
--

CREATE TABLE released.objdb_voided (
    token bigint NOT NULL
);


--
-- Data for Name: objdb_commits; Type: TABLE DATA; Schema: released; Owner: -
--

INSERT INTO released.objdb_commits VALUES (1798609627029765, 0, 3790380035335699030, 1798607917761599, 461, 3, '\x000000000000000000000000000000010000000000000002', '\x', '\x616969');
INSERT INTO released.objdb_commits VALUES (1798609627125784, 1798609627029765, 6185139601206068710, 2995575322834046, 16614, 25, '\x000000000000000100000000000000020000000000000003000000000000000400000000000000050000000000000006000000000000000700000000000000080000000000000009000000000000000a000000000000000b000000000000000c000000000000000d000000000000000e000000000000000f0000000000000010000000000000001100000000000000120000000000000013000000000000001400000000000000150000000000000016000000000000001700000000000000180000000000000019', '\x6669727374', '\x69696169616161616161616969696969616161616969696969800595ba000000000000007d94284e284b004b025d94288c0161944b0186948c0162944b028694655d945d945d94430800000000000000089474944308000000000000000194284b004b0d5d94288c0561746f6d73948c047768656e948c057072696365948c046c6f6e67948c03616e6e948c047765616b948c05746f6b656e948c05706f696e74948c036d6170948c03736574948c07636f756e746572948c0474726565948c066e657374656494655d945d945d9443080000000000000000947494752e');
INSERT INTO released.objdb_commits VALUES (1798609627137835, 1798609627125784, 1633430412243103866, 2995575758527980, 17504, 4, '\x0000000000000005000000000000000c00000000000000100000000000000015', '\x7365636f6e64', '\x636969698005954e000000000000007d94284308000000000000001094284b284b2a29292929430800000000000000099474944308000000000000000c94284b644b635d945d944b00615d945d9443080000000000000007947494752e');
INSERT INTO released.objdb_commits VALUES (1798609627260780, 1798609627137835, 433816588115868845, 2995575327278277, 23428, 33, '\x0000000000000000000000000000000100000000000000190000000000000103000000000000010400000000000001050000000000000106000000000000010700000000000001080000000000000109000000000000010a000000000000010b000000000000010c000000000000010d000000000000010e000000000000010f0000000000000110000000000000011100000000000001120000000000000113000000000000011400000000000001150000000000000116000000000000011700000000000001180000000000000119000000000000011a000000000000011b000000000000011c000000000000011d000000000000011e000000000000011f0000000000000120', '\x6d6967726174696f6e206372656174655f7573657273', '\x63696969696969616969696969696969696969696969696969696969696969696980059532000000000000007d944308000000000000000194284b0d4b0e5d948c05757365727394615d945d945d9443080000000000000000947494732e');
INSERT INTO released.objdb_commits VALUES (1798609627302111, 1798609627260780, 7338224712930415505, 2995575787101457, 54864, 145, '\x000000000000000100000000000000190000000000000103000000000000010a000000000000010c000000000000010d0000000000000113000000000000011400000000000001150000000000000116000000000000011700000000000001180000000000000119000000000000011a000000000000011b000000000000011c000000000000011d000000000000011e000000000000012000000000000001250000000000000126000000000000012700000000000001280000000000000129000000000000012a000000000000012b000000000000012c000000000000012d000000000000012e000000000000012f0000000000000130000000000000013100000000000001320000000000000133000000000000013400000000000001350000000000000136000000000000013700000000000001380000000000000139000000000000013a000000000000013b000000000000013c000000000000013d000000000000013e000000000000013f0000000000000140000000000000014100000000000001420000000000000143000000000000014400000000000001450000000000000146000000000000014700000000000001480000000000000149000000000000014a000000000000014b000000000000014c000000000000014d000000000000014e000000000000014f0000000000000150000000000000015100000000000001520000000000000153000000000000015400000000000001550000000000000156000000000000015700000000000001580000000000000159000000000000015a000000000000015b000000000000015c000000000000015d000000000000015e000000000000015f0000000000000160000000000000016100000000000001620000000000000163000000000000016400000000000001650000000000000166000000000000016700000000000001680000000000000169000000000000016a000000000000016b000000000000016c000000000000016d000000000000016e000000000000016f0000000000000170000000000000017100000000000001720000000000000173000000000000017400000000000001750000000000000176000000000000017700000000000001780000000000000179000000000000017a000000000000017b000000000000017c000000000000017d000000000000017e000000000000017f0000000000000180000000000000018100000000000001820000000000000183000000000000018400000000000001850000000000000186000000000000018700000000000001880000000000000189000000000000018a000000000000018b000000000000018c000000000000018d000000000000018e000000000000018f0000000000000190000000000000019100000000000001920000000000000193000000000000019400000000000001950000000000000196000000000000019700000000000001980000000000000199000000000000019a000000000000019b000000000000019c000000000000019d000000000000019e000000000000019f00000000000001a000000000000001a100000000000001a2', '\x7573657273', '\x696969696969696969696969696969696969696161616161616161616161616161616161616161696969696969696969696969696969696969696969696969696969696969696969696969696969696969696969696969696969696969696969696969696969696969696969696969696969696969696969696969696969696969696969696969696969696969696969698005958b060000000000007d94284e284b004b025d94288c056f626a6462948c095f4e616d65644b65799493948c1774657374732e72656c65617365642e6665617475726573948c0443656c6c9493944b018c016294869486945294680468074b028c016194869486945294655d945d945d94430800000000000001369474944308000000000000000194284b0e4b0f5d948c046b65797394615d945d945d94430800000000000000009474944308000000000000011394284b004b045d94284d21014d22014d23014d2401655d945d945d94430800000000000001079474944308000000000000010a94284b014b0f5d942843080000000000000129944308000000000000012a944308000000000000012b944308000000000000012c944308000000000000012d944308000000000000012e944308000000000000012f944308000000000000013094430800000000000001319443080000000000000132944308000000000000013394430800000000000001349443080000000000000135946813655d945d945d944e74944308000000000000010c94284b004b205d94284314000000000000012500000000000001070582024294431400000000000001260000000000000107058202449443140000000000000127000000000000010705820246944314000000000000012800000000000001070582024894431600000000000000010000000000000129040105810200944316000000000000000100000000000001290405800580009443140000000000000001000000000000012a0200ff009443150000000000000001000000000000012a0200ffff009443150000000000000001000000000000012b036100ff009443170000000000000001000000000000012b03c5bceda0800094431a0000000000000001000000000000012c0576775fffffffffffff94431f0000000000000001000000000000012c0581017f733333333333337efd200094431b0000000000000001000000000000012d057efc800fffffffffffff9443140000000000000001000000000000012d058202589443140000000000000001000000000000012e060b229b9443140000000000000001000000000000012e060b4a8c9443190000000000000001000000000000012f0700e3075b632360009443190000000000000001000000000000012f0700e3075b63236001944319000000000000000100000000000001300800e3075b63236000944319000000000000000100000000000001300800e3076f80fac00094431600000000000000010000000000000131091ba90824009443160000000000000001000000000000013109225da5440094431a000000000000000100000000000001320b7fffffffebe228a00094431a000000000000000100000000000001320b8000000000000f4240944321000000000000000100000000000001330c00000000000000000000000000000001944321000000000000000100000000000001330c80000000000000000000000000000000944316000000000000000100000000000001340d6100fe6200944315000000000000000100000000000001340d612e6200944314000000000000000100000000000001350f058102944314000000000000000100000000000001350f05810494431800000000000000010000000000000136040581020362000094431800000000000000010000000000000136040581040361000094655d945d945d944e74944308000000000000011594284b004b045d9428431103616e6e406578616d706c652e6f72670094431103626f62406578616d706c652e6f7267009443050105820246944305010582024894655d945d945d944e74944308000000000000011794284b004b045d9428430f04034f736c6f0005813e000582024294430f04034f736c6f00058132000582024494430f0403526f6d650005814c000582024694430f0403526f6d6500058168000582024894655d945d945d944e74944308000000000000011994284b004b035d9428430b0361646d696e000582024294430903646576000582024294430903646576000582024494655d945d945d944e74944308000000000000011b94284b004b045d9428430d1000000000000001370582024294430d1000000000000001380582024494430d1000000000000001370582024694430d1000000000000001370582024894655d945d945d944e74944308000000000000011d94284b004b045d9428430705810605820242944307058104058202449443070581060582024694430705810a0582024894655d945d945d944e7494752e');
INSERT INTO released.objdb_commits VALUES (1798609627307921, 1798609627302111, 4369495987476133268, 2995573670338162, 56488, 3, '\x0000000000000001000000000000001900000000000001a3', '\x', '\x6969698005953e000000000000007d944308000000000000000194284b0f4b115d94288c06637572736f72948c076c61737420696494655d945d945d9443080000000000000000947494732e');
INSERT INTO released.objdb_commits VALUES (1798609627314675, 1798609627307921, 6767382721527784192, 2995573846674285, 60702, 9, '\x0000000000000001000000000000001900000000000001a400000000000001a500000000000001a600000000000001a700000000000001a800000000000001a900000000000001aa', '\x626c6f6273', '\x69696161696969696980059562000000000000007d94284e284b004b015d948c046c6f6e6794615d945d945d94430800000000000001a59474944308000000000000000194284b114b135d94288c0570686f746f948c086f766572666c6f7794655d945d945d9443080000000000000000947494752e');
INSERT INTO released.objdb_commits VALUES (1798609627321457, 1798609627314675, 5904722498219031662, 2995575334455973, 65890, 1, '\x00000000000001ad', '\x', '\x70');
INSERT INTO released.objdb_commits VALUES (1798609627326060, 1798609627321457, 3212971700008780546, 2995573330070323, 67838, 4, '\x0000000000000001000000000000001900000000000001ab00000000000001ac', '\x737061727365', '\x6969616980059533000000000000007d944308000000000000000194284b134b145d948c0673706172736594615d945d945d9443080000000000000000947494732e');
INSERT INTO released.objdb_commits VALUES (1798609627345775, 1798609627326060, 3100654970569114704, 2995575971425516, 69362, 5, '\x00000000000001a700000000000001a800000000000001aa00000000000001ae00000000000001af', '\x7370696c6c6564', '\x6969696969800595de020000000000005d9428434e80059543000000000000007d94430800000000000001a794284b014b045d94288c056b65792030948c056b65792031948c056b6579203294655d945d945d94430800000000000001a5947494732e94434e80059543000000000000007d94430800000000000001a794284b044b045d945d945d945d94288c056b65792030948c056b65792031948c056b657920329465430800000000000001a5947494732e94434e80059543000000000000007d94430800000000000001a794284b044b045d945d945d945d94288c056b65792030948c056b65792031948c056b657920329465430800000000000001a5947494732e94434e80059543000000000000007d94430800000000000001a794284b044b045d945d945d945d94288c056b65792030948c056b65792031948c056b657920329465430800000000000001a5947494732e94434e80059543000000000000007d94430800000000000001a794284b044b045d945d945d945d94288c056b65792030948c056b65792031948c056b657920329465430800000000000001a5947494732e94434e80059543000000000000007d94430800000000000001a794284b044b045d945d945d945d94288c056b65792030948c056b65792031948c056b657920329465430800000000000001a5947494732e94434e80059543000000000000007d94430800000000000001a794284b044b045d945d945d945d94288c056b65792030948c056b65792031948c056b657920329465430800000000000001a5947494732e94434e80059543000000000000007d94430800000000000001a794284b044b045d945d945d945d94288c056b65792030948c056b65792031948c056b657920329465430800000000000001a5947494732e94434e80059543000000000000007d94430800000000000001a794284b044b045d945d945d94288c056b65792030948c056b65792031948c056b6579203294655d94430800000000000001a5947494732e94652e');
INSERT INTO released.objdb_commits VALUES (1798609627349257, 1798609627345775, 3803731901401259321, 2995572655562363, 71280, 4, '\x0000000000000001000000000000001900000000000001b000000000000001b1', '\x', '\x6969616980059532000000000000007d944308000000000000000194284b144b155d948c05746f74616c94615d945d945d9443080000000000000000947494732e');
INSERT INTO released.objdb_commits VALUES (1798609627352026, 1798609627349257, 2852963315370939871, 2995572869301140, 73669, 6, '\x000000000000010c00000000000001170000000000000126000000000000019d000000000000019f00000000000001b1', '\x6d697374616b65', '\x696963696969800595c6000000000000007d9428430800000000000001b194288c07646563696d616c948c07446563696d616c9493948c04312e3530948594529468048c063130312e3530948594529429292929430800000000000001b09474944308000000000000010c94284b204b205d945d945d944314000000000000012600000000000001070582024494615d944e74944308000000000000011794284b044b045d94430f04034265726e00058132000582024494615d94430f04034f736c6f00058132000582024494615d945d944e7494752e');
INSERT INTO released.objdb_commits VALUES (1798609627361682, 1798609627352026, 5074001840585004856, 2995575978352283, 76055, 6, '\x000000000000010c00000000000001170000000000000126000000000000019d000000000000019f00000000000001b1', '\x756e646f6e65', '\x696963696969800595c6000000000000007d9428430800000000000001b194288c07646563696d616c948c07446563696d616c9493948c063130312e3530948594529468048c04312e3530948594529429292929430800000000000001b09474944308000000000000010c94284b204b205d945d945d944314000000000000012600000000000001070582024494615d944e74944308000000000000011794284b044b045d94430f04034f736c6f00058132000582024494615d94430f04034265726e00058132000582024494615d945d944e7494752e');
INSERT INTO released.objdb_commits VALUES (1798609627376878, 1798609627361682, 4700351244050977822, 2995572724583444, 77126, 5, '\x000000000000010300000000000001b200000000000001b300000000000001b400000000000001b5', '\x6f626a64623a2072657772697465206361706974616c697a65', '\x6969696969');
INSERT INTO released.objdb_commits VALUES (1798609627379167, 1798609627376878, 5729987388355228404, 2995576373166755, 77853, 4, '\x0000000000000137000000000000013800000000000001b300000000000001b5', '\x6f626a64623a2072657772697465206361706974616c697a65', '\x636369698005955c000000000000007d94430800000000000001b394284b024b015d945d948c0a6361706974616c697a65948c1c74657374732e72656c65617365642e66656174757265733a5465616d948c046f696473948794615d94680468058694615d944e7494732e');
INSERT INTO released.objdb_commits VALUES (1798609627380769, 1798609627379167, 5429136797235686854, 2995574495323896, 80458, 8, '\x0000000000000001000000000000001900000000000001b600000000000001b700000000000001b800000000000001b900000000000001ba00000000000001bb', '\x', '\x696961616161616180059533000000000000007d944308000000000000000194284b154b165d948c0676697369747394615d945d945d9443080000000000000000947494732e');
INSERT INTO released.objdb_commits VALUES (1798609627396664, 1798609627380769, 4804644432512070592, 2995572697751562, 80993, 2, '\x00000000000001b300000000000001b5', '\x6f626a64623a2072657772697465206164645f746970', '\x69698005955a000000000000007d94430800000000000001b394284b014b035d94288c076164645f746970948c1d74657374732e72656c65617365642e66656174757265733a5669736974948694680368048c046f696473948794655d945d945d944e7494732e');
INSERT INTO released.objdb_commits VALUES (1798609627402807, 1798609627396664, 1470395649585626886, 2995572686320279, 81654, 3, '\x00000000000001b300000000000001b500000000000001b6', '\x6f626a64623a2072657772697465206164645f746970', '\x6969638005954c000000000000007d94430800000000000001b394284b034b035d945d945d948c076164645f746970948c1d74657374732e72656c65617365642e66656174757265733a5669736974948694615d944e7494732e');
INSERT INTO released.objdb_commits VALUES (1798609627410930, 1798609627402807, 1122603492860156543, 2995574483430952, 82315, 3, '\x00000000000001b300000000000001b500000000000001b7', '\x6f626a64623a2072657772697465206164645f746970', '\x6969638005954c000000000000007d94430800000000000001b394284b034b035d945d945d948c076164645f746970948c1d74657374732e72656c65617365642e66656174757265733a5669736974948694615d944e7494732e');
INSERT INTO released.objdb_commits VALUES (1798609627413675, 1798609627410930, 229137977858315761, 2995575306126092, 82976, 3, '\x00000000000001b300000000000001b500000000000001b8', '\x6f626a64623a2072657772697465206164645f746970', '\x6969638005954c000000000000007d94430800000000000001b394284b034b035d945d945d948c076164645f746970948c1d74657374732e72656c65617365642e66656174757265733a5669736974948694615d944e7494732e');


--
-- Data for Name: objdb_journal; Type: TABLE DATA; Schema: released; Owner: -
--

INSERT INTO released.objdb_journal VALUES (1885978888522515250, 1885978888522515250, '\x');


--
-- Data for Name: objdb_meta; Type: TABLE DATA; Schema: released; Owner: -
--

INSERT INTO released.objdb_meta VALUES (2, '\x4ce136df92c74397b619ad542a536976', 31536000000000000, 1798609627029765, 0, 461, 461, NULL, NULL, NULL);


--
-- Data for Name: objdb_records; Type: TABLE DATA; Schema: released; Owner: -
--

INSERT INTO released.objdb_records VALUES (1798609627029765, 3268553902207879251, NULL, '\x0000000000000000', '\x00000000000000010000000000000002', '\x6f626a64623a4d6170', '\x80059531000000000000007d94288c055f68656164948c0a6f626a64623a4865616494518c055f74726565948c0a6f626a64623a547265659451752e');
INSERT INTO released.objdb_records VALUES (1798609627029765, 654310766602934391, NULL, '\x0000000000000001', '\x', '\x6f626a64623a48656164', '\x80054b002e');
INSERT INTO released.objdb_records VALUES (1798609627029765, 5012573392258475103, NULL, '\x0000000000000002', '\x', '\x6f626a64623a54726565', '\x80054e2e');
INSERT INTO released.objdb_records VALUES (1798609627125784, 5956048286173973210, NULL, '\x0000000000000003', '\x0000000000000005', '\x74657374732e72656c65617365642e73616d706c653a506572736f6e', '\x80059540000000000000007d94288c046e616d65948c03626f62948c07667269656e6473948f94288c1c74657374732e72656c65617365642e73616d706c653a506572736f6e945190752e');
INSERT INTO released.objdb_records VALUES (1798609627125784, 3540372928255751509, NULL, '\x0000000000000004', '\x', '\x6f626a64623a4f766572666c6f77', '\x8005429225000080059587250000000000005880250000706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520706167652061667465722070616765207061676520616674657220706167652070616765206166746572207061676520942e29862e');
INSERT INTO released.objdb_records VALUES (1798609627125784, 2275668026126070500, NULL, '\x0000000000000005', '\x0000000000000003', '\x74657374732e72656c65617365642e73616d706c653a506572736f6e', '\x80059540000000000000007d94288c046e616d65948c03616e6e948c07667269656e6473948f94288c1c74657374732e72656c65617365642e73616d706c653a506572736f6e945190752e');
INSERT INTO released.objdb_records VALUES (1798609627125784, 5054972811405973422, NULL, '\x0000000000000006', '\x', '\x74657374732e72656c65617365642e73616d706c653a546f6b656e2829', '\x8005951b000000000000008c01749485947d947d947d948c04636f646594680073869487942e');
INSERT INTO released.objdb_records VALUES (1798609627125784, 1003598148630626512, NULL, '\x0000000000000007', '\x000000000000000c000000000000000d', '\x6f626a64623a4d6170', '\x80059531000000000000007d94288c055f68656164948c0a6f626a64623a4865616494518c055f74726565948c0a6f626a64623a547265659451752e');
INSERT INTO released.objdb_records VALUES (1798609627125784, 1067425736776120594, NULL, '\x0000000000000008', '\x000000000000000e000000000000000f', '\x6f626a64623a536574', '\x80059531000000000000007d94288c055f68656164948c0a6f626a64623a4865616494518c055f74726565948c0a6f626a64623a547265659451752e');
INSERT INTO released.objdb_records VALUES (1798609627125784, 3373641861239350484, NULL, '\x0000000000000009', '\x0000000000000010', '\x6f626a64623a436f756e746572', '\x8005951a000000000000007d948c055f68656164948c0a6f626a64623a486561649451732e');
INSERT INTO released.objdb_records VALUES (1798609627125784, 1510497367540596306, NULL, '\x000000000000000a', '\x0000000000000011000000000000001200000000000000130000000000000011', '\x4254726565732e494f42547265653a494f4254726565', '\x8005952e00000000000000288c174254726565732e494f42547265653a494f4275636b657494514b1e6800514b3c680051749468005186942e');
INSERT INTO released.objdb_records VALUES (1798609627125784, 4187330781398415749, NULL, '\x000000000000000b', '\x0000000000000014', '\x70657273697374656e742e6d617070696e673a50657273697374656e744d617070696e67', '\x80059537000000000000007d948c0464617461947d948c046c697374948c1e70657273697374656e742e6c6973743a50657273697374656e744c697374945173732e');
INSERT INTO released.objdb_records VALUES (1798609627125784, 3912548846540390449, NULL, '\x000000000000000c', '\x', '\x6f626a64623a48656164', '\x80054b642e');
INSERT INTO released.objdb_records VALUES (1798609627125784, 4432342641259480518, NULL, '\x000000000000000d', '\x0000000000000015000000000000001600000000000000170000000000000015', '\x6f626a64623a54726565', '\x8005952100000000000000288c0a6f626a64623a4c65616694514b286800514b50680051749468005186942e');
INSERT INTO released.objdb_records VALUES (1798609627125784, 4704883805925203329, NULL, '\x000000000000000e', '\x', '\x6f626a64623a48656164', '\x80054b022e');
INSERT INTO released.objdb_records VALUES (1798609627125784, 3503135540838846584, NULL, '\x000000000000000f', '\x00000000000000180000000000000018', '\x6f626a64623a54726565', '\x80058c0a6f626a64623a4c65616671005185680051862e');
INSERT INTO released.objdb_records VALUES (1798609627125784, 4344993242804427623, NULL, '\x0000000000000010', '\x', '\x6f626a64623a48656164', '\x80054b282e');
INSERT INTO released.objdb_records VALUES (1798609627125784, 2132303910232872404, NULL, '\x0000000000000011', '\x0000000000000005000000000000000500000000000000050000000000000005000000000000000500000000000000050000000000000005000000000000000500000000000000050000000000000005000000000000000500000000000000050000000000000005000000000000000500000000000000050000000000000005000000000000000500000000000000050000000000000005000000000000000500000000000000050000000000000005000000000000000500000000000000050000000000000005000000000000000500000000000000050000000000000005000000000000000500000000000000050000000000000012', '\x4254726565732e494f42547265653a494f4275636b6574', '\x800595d400000000000000284b008c1c74657374732e72656c65617365642e73616d706c653a506572736f6e94514b016800514b026800514b036800514b046800514b056800514b066800514b076800514b086800514b096800514b0a6800514b0b6800514b0c6800514b0d6800514b0e6800514b0f6800514b106800514b116800514b126800514b136800514b146800514b156800514b166800514b176800514b186800514b196800514b1a6800514b1b6800514b1c6800514b1d68005174948c174254726565732e494f42547265653a494f4275636b6574945186942e');
INSERT INTO released.objdb_records VALUES (1798609627125784, 1299988005499193827, NULL, '\x0000000000000012', '\x0000000000000005000000000000000500000000000000050000000000000005000000000000000500000000000000050000000000000005000000000000000500000000000000050000000000000005000000000000000500000000000000050000000000000005000000000000000500000000000000050000000000000005000000000000000500000000000000050000000000000005000000000000000500000000000000050000000000000005000000000000000500000000000000050000000000000005000000000000000500000000000000050000000000000005000000000000000500000000000000050000000000000013', '\x4254726565732e494f42547265653a494f4275636b6574', '\x800595d400000000000000284b1e8c1c74657374732e72656c65617365642e73616d706c653a506572736f6e94514b1f6800514b206800514b216800514b226800514b236800514b246800514b256800514b266800514b276800514b286800514b296800514b2a6800514b2b6800514b2c6800514b2d6800514b2e6800514b2f6800514b306800514b316800514b326800514b336800514b346800514b356800514b366800514b376800514b386800514b396800514b3a6800514b3b68005174948c174254726565732e494f42547265653a494f4275636b6574945186942e');
INSERT INTO released.objdb_records VALUES (1798609627125784, 5184168077942911515, NULL, '\x0000000000000013', '\x0000000000000005000000000000000500000000000000050000000000000005000000000000000500000000000000050000000000000005000000000000000500000000000000050000000000000005000000000000000500000000000000050000000000000005000000000000000500000000000000050000000000000005000000000000000500000000000000050000000000000005000000000000000500000000000000050000000000000005000000000000000500000000000000050000000000000005000000000000000500000000000000050000000000000005000000000000000500000000000000050000000000000005000000000000000500000000000000050000000000000005000000000000000500000000000000050000000000000005000000000000000500000000000000050000000000000005', '\x4254726565732e494f42547265653a494f4275636b6574', '\x800595eb00000000000000284b3c8c1c74657374732e72656c65617365642e73616d706c653a506572736f6e94514b3d6800514b3e6800514b3f6800514b406800514b416800514b426800514b436800514b446800514b456800514b466800514b476800514b486800514b496800514b4a6800514b4b6800514b4c6800514b4d6800514b4e6800514b4f6800514b506800514b516800514b526800514b536800514b546800514b556800514b566800514b576800514b586800514b596800514b5a6800514b5b6800514b5c6800514b5d6800514b5e6800514b5f6800514b606800514b616800514b626800514b63680051749485942e');
INSERT INTO released.objdb_records VALUES (1798609627125784, 3713340101219550886, NULL, '\x0000000000000014', '\x00000000000000030000000000000003', '\x70657273697374656e742e6c6973743a50657273697374656e744c697374', '\x80059535000000000000007d948c0464617461945d94288c1c74657374732e72656c65617365642e73616d706c653a506572736f6e94515d946803516165732e');
INSERT INTO released.objdb_records VALUES (1798609627125784, 9158667213221839208, NULL, '\x0000000000000015', '\x0000000000000016', '\x6f626a64623a4c656166', '\x8005284b004b004b014b014b024b044b034b094b044b104b054b194b064b244b074b314b084b404b094b514b0a4b644b0b4b794b0c4b904b0d4ba94b0e4bc44b0f4be14b104d00014b114d21014b124d44014b134d69014b144d90014b154db9014b164de4014b174d11024b184d40024b194d71024b1a4da4024b1b4dd9024b1c4d10034b1d4d49034b1e4d84034b1f4dc1034b204d00044b214d41044b224d84044b234dc9044b244d10054b254d59054b264da4054b274df105748c0a6f626a64623a4c65616651862e');
INSERT INTO released.objdb_records VALUES (1798609627125784, 6367836331474534731, NULL, '\x0000000000000016', '\x0000000000000017', '\x6f626a64623a4c656166', '\x8005284b284d40064b294d91064b2a4de4064b2b4d39074b2c4d90074b2d4de9074b2e4d44084b2f4da1084b304d00094b314d61094b324dc4094b334d290a4b344d900a4b354df90a4b364d640b4b374dd10b4b384d400c4b394db10c4b3a4d240d4b3b4d990d4b3c4d100e4b3d4d890e4b3e4d040f4b3f4d810f4b404d00104b414d81104b424d04114b434d89114b444d10124b454d99124b464d24134b474db1134b484d40144b494dd1144b4a4d64154b4b4df9154b4c4d90164b4d4d29174b4e4dc4174b4f4d6118748c0a6f626a64623a4c65616651862e');
INSERT INTO released.objdb_records VALUES (1798609627125784, 8322316229212421156, NULL, '\x0000000000000017', '\x', '\x6f626a64623a4c656166', '\x8005284b504d00194b514da1194b524d441a4b534de91a4b544d901b4b554d391c4b564de41c4b574d911d4b584d401e4b594df11e4b5a4da41f4b5b4d59204b5c4d10214b5d4dc9214b5e4d84224b5f4d41234b604d00244b614dc1244b624d84254b634d492674852e');
INSERT INTO released.objdb_records VALUES (1798609627125784, 4260757419811472416, NULL, '\x0000000000000018', '\x', '\x6f626a64623a4c656166', '\x8005288c01614b01864e8c01624b02864e74852e');
INSERT INTO released.objdb_records VALUES (1798609627125784, 719697247822325425, NULL, '\x0000000000000002', '\x00000000000000190000000000000019', '\x6f626a64623a54726565', '\x80058c0a6f626a64623a4c65616671005185680051862e');
INSERT INTO released.objdb_records VALUES (1798609627125784, 654310763744730919, NULL, '\x0000000000000001', '\x', '\x6f626a64623a48656164', '\x80054b0d2e');
INSERT INTO released.objdb_records VALUES (1798609627125784, 5699050380161981805, NULL, '\x0000000000000019', '\x0000000000000005000000000000000900000000000000040000000000000007000000000000000b00000000000000080000000000000006000000000000000a', '\x6f626a64623a4c656166', '\x8005958602000000000000288c03616e6e948c1c74657374732e72656c65617365642e73616d706c653a506572736f6e94518c0561746f6d739443388005952d000000000000005d94284e888a0900000000000000004047bff80000000000008c0a7a61c5bcc3b3c582c48794430200ff94652e942986948c07636f756e746572948c0d6f626a64623a436f756e74657294518c046c6f6e67948c0e6f626a64623a4f766572666c6f7794518c036d6170948c096f626a64623a4d617094518c066e6573746564948c2470657273697374656e742e6d617070696e673a50657273697374656e744d617070696e6794518c05706f696e7494434280059537000000000000008c1574657374732e72656c65617365642e73616d706c65948c05506f696e749493942981947d94288c0178944b018c0179944b0275622e942986948c05707269636594432e80059523000000000000008c07646563696d616c948c07446563696d616c9493948c0531392e393094859452942e942986948c03736574948c096f626a64623a53657494518c05746f6b656e948c1b74657374732e72656c65617365642e73616d706c653a546f6b656e94518c0474726565948c164254726565732e494f42547265653a494f425472656594518c047765616b9443398005952e000000000000008c0f70657273697374656e742e77726566948c075765616b5265669493944308000000000000000394859452942e942986948c047768656e94436280059557000000000000008c086461746574696d65948c086461746574696d65949394430a07ea0c19091e000000009468008c0874696d657a6f6e6594939468008c0974696d6564656c74619493944b004b004b008794529485945294869452942e94298694749485942e');
INSERT INTO released.objdb_records VALUES (1798609627137835, 2275668024994791008, NULL, '\x0000000000000005', '\x0000000000000003', '\x74657374732e72656c65617365642e73616d706c653a506572736f6e', '\x80059541000000000000007d94288c046e616d65948c04616e6e61948c07667269656e6473948f94288c1c74657374732e72656c65617365642e73616d706c653a506572736f6e945190752e');
INSERT INTO released.objdb_records VALUES (1798609627137835, 4344993242570467030, NULL, '\x0000000000000010', '\x', '\x6f626a64623a48656164', '\x80054b2a2e');
INSERT INTO released.objdb_records VALUES (1798609627137835, 9158667215663329185, NULL, '\x0000000000000015', '\x0000000000000016', '\x6f626a64623a4c656166', '\x8005284b014b014b024b044b034b094b044b104b054b194b064b244b074b314b084b404b094b514b0a4b644b0b4b794b0c4b904b0d4ba94b0e4bc44b0f4be14b104d00014b114d21014b124d44014b134d69014b144d90014b154db9014b164de4014b174d11024b184d40024b194d71024b1a4da4024b1b4dd9024b1c4d10034b1d4d49034b1e4d84034b1f4dc1034b204d00044b214d41044b224d84044b234dc9044b244d10054b254d59054b264da4054b274df105748c0a6f626a64623a4c65616651862e');
INSERT INTO released.objdb_records VALUES (1798609627137835, 3912548845579815365, NULL, '\x000000000000000c', '\x', '\x6f626a64623a48656164', '\x80054b632e');
INSERT INTO released.objdb_records VALUES (1798609627260780, 1738961863853029267, NULL, '\x0000000000000000', '\x000000000000000100000000000000020000000000000103', '\x6f626a64623a4d6170', '\x80059556000000000000007d94288c055f68656164948c0a6f626a64623a4865616494518c055f74726565948c0a6f626a64623a5472656594518c0f6f626a64623a636174616c6f677565948c0f6f626a64623a436174616c6f6775659451752e');
INSERT INTO released.objdb_records VALUES (1798609627260780, 90306129961798356, NULL, '\x0000000000000103', '\x000000000000010400000000000001050000000000000106', '\x6f626a64623a436174616c6f677565', '\x80057d288c12696e64657865645f61747472696275746573288c036167658c04636974798c066465636164658c05656d61696c8c04746167738c047465616d748c0e636f6d70757465645f6b696e6473298c0a6d6967726174696f6e738c0b6f626a64623a5461626c657100518c13696e64657865645f636f6c6c656374696f6e736800518c056c696e6b73680051752e');
INSERT INTO released.objdb_records VALUES (1798609627260780, 406852519231806788, NULL, '\x0000000000000104', '\x00000000000001080000000000000109', '\x6f626a64623a5461626c65', '\x80059554000000000000007d94288c057469746c65948c18746865207265636f7264206f66206d6967726174696f6e73948c055f68656164948c0a6f626a64623a4865616494518c055f74726565948c0a6f626a64623a547265659451752e');
INSERT INTO released.objdb_records VALUES (1798609627260780, 2741055282407706912, NULL, '\x0000000000000105', '\x000000000000010a000000000000010b', '\x6f626a64623a5461626c65', '\x80059554000000000000007d94288c057469746c65948c18746865206c697374206f6620696e6465786564204d617073948c055f68656164948c0a6f626a64623a4865616494518c055f74726565948c0a6f626a64623a547265659451752e');
INSERT INTO released.objdb_records VALUES (1798609627260780, 4826711857579912244, NULL, '\x0000000000000106', '\x000000000000010c000000000000010d', '\x6f626a64623a5461626c65', '\x80059568000000000000007d94288c057469746c65948c2c746865206c696e6b732066726f6d206f626a6563747320746f20746865697220696e6465786564204d617073948c055f68656164948c0a6f626a64623a4865616494518c055f74726565948c0a6f626a64623a547265659451752e');
INSERT INTO released.objdb_records VALUES (1798609627260780, 4130925595032236224, NULL, '\x0000000000000107', '\x00000000000001130000000000000114000000000000010e000000000000010f000000000000011000000000000001110000000000000112', '\x74657374732e72656c65617365642e66656174757265733a5573657273', '\x800595e3000000000000007d94288c055f68656164948c0a6f626a64623a4865616494518c055f74726565948c0a6f626a64623a5472656594518c0d6f626a64623a696e64657865739428288c0862795f656d61696c948c05656d61696c94859488888c0b6f626a64623a5461626c6594517494288c0862795f706c616365948c0463697479948c0361676594869489886809517494288c0662795f746167948c047461677394859489886809517494288c0762795f7465616d948c047465616d94859489886809517494288c0962795f646563616465948c06646563616465948594898868095174947494752e');
INSERT INTO released.objdb_records VALUES (1798609627260780, 4140867298768511813, NULL, '\x0000000000000108', '\x', '\x6f626a64623a48656164', '\x80054b012e');
INSERT INTO released.objdb_records VALUES (1798609627260780, 1351346830695731518, NULL, '\x0000000000000109', '\x000000000000011f000000000000011f', '\x6f626a64623a54726565', '\x80059516000000000000008c0a6f626a64623a4c6561669451859468005186942e');
INSERT INTO released.objdb_records VALUES (1798609627260780, 5652123398382842580, NULL, '\x000000000000010a', '\x', '\x6f626a64623a48656164', '\x80054b012e');
INSERT INTO released.objdb_records VALUES (1798609627260780, 6568970323095916174, NULL, '\x000000000000010b', '\x00000000000001200000000000000120', '\x6f626a64623a54726565', '\x80058c0a6f626a64623a4c65616671005185680051862e');
INSERT INTO released.objdb_records VALUES (1798609627260780, 4233861742794775187, NULL, '\x000000000000010c', '\x', '\x6f626a64623a48656164', '\x80054b002e');
INSERT INTO released.objdb_records VALUES (1798609627260780, 90681780013665072, NULL, '\x000000000000010d', '\x', '\x6f626a64623a54726565', '\x80054e2e');
INSERT INTO released.objdb_records VALUES (1798609627260780, 8426470132528238539, NULL, '\x000000000000010e', '\x00000000000001150000000000000116', '\x6f626a64623a5461626c65', '\x80059554000000000000007d94288c057469746c65948c1874686520696e6465782055736572732e62795f656d61696c948c055f68656164948c0a6f626a64623a4865616494518c055f74726565948c0a6f626a64623a547265659451752e');
INSERT INTO released.objdb_records VALUES (1798609627260780, 6018131341293259510, NULL, '\x000000000000010f', '\x00000000000001170000000000000118', '\x6f626a64623a5461626c65', '\x80059554000000000000007d94288c057469746c65948c1874686520696e6465782055736572732e62795f706c616365948c055f68656164948c0a6f626a64623a4865616494518c055f74726565948c0a6f626a64623a547265659451752e');
INSERT INTO released.objdb_records VALUES (1798609627260780, 2885464423631828126, NULL, '\x0000000000000110', '\x0000000000000119000000000000011a', '\x6f626a64623a5461626c65', '\x80059552000000000000007d94288c057469746c65948c1674686520696e6465782055736572732e62795f746167948c055f68656164948c0a6f626a64623a4865616494518c055f74726565948c0a6f626a64623a547265659451752e');
INSERT INTO released.objdb_records VALUES (1798609627260780, 581696497856084880, NULL, '\x0000000000000111', '\x000000000000011b000000000000011c', '\x6f626a64623a5461626c65', '\x80059553000000000000007d94288c057469746c65948c1774686520696e6465782055736572732e62795f7465616d948c055f68656164948c0a6f626a64623a4865616494518c055f74726565948c0a6f626a64623a547265659451752e');
INSERT INTO released.objdb_records VALUES (1798609627260780, 8022521115611328918, NULL, '\x0000000000000112', '\x000000000000011d000000000000011e', '\x6f626a64623a5461626c65', '\x80059555000000000000007d94288c057469746c65948c1974686520696e6465782055736572732e62795f646563616465948c055f68656164948c0a6f626a64623a4865616494518c055f74726565948c0a6f626a64623a547265659451752e');
INSERT INTO released.objdb_records VALUES (1798609627260780, 8954761521745714101, NULL, '\x0000000000000113', '\x', '\x6f626a64623a48656164', '\x80054b002e');
INSERT INTO released.objdb_records VALUES (1798609627260780, 3708713164307222304, NULL, '\x0000000000000114', '\x', '\x6f626a64623a54726565', '\x80054e2e');
INSERT INTO released.objdb_records VALUES (1798609627260780, 645253564176270003, NULL, '\x0000000000000115', '\x', '\x6f626a64623a48656164', '\x80054b002e');
INSERT INTO released.objdb_records VALUES (1798609627260780, 4931668570617877704, NULL, '\x0000000000000116', '\x', '\x6f626a64623a54726565', '\x80054e2e');
INSERT INTO released.objdb_records VALUES (1798609627260780, 9219807574853980962, NULL, '\x0000000000000117', '\x', '\x6f626a64623a48656164', '\x80054b002e');
INSERT INTO released.objdb_records VALUES (1798609627260780, 4011819877280377705, NULL, '\x0000000000000118', '\x', '\x6f626a64623a54726565', '\x80054e2e');
INSERT INTO released.objdb_records VALUES (1798609627260780, 877991541143275171, NULL, '\x0000000000000119', '\x', '\x6f626a64623a48656164', '\x80054b002e');
INSERT INTO released.objdb_records VALUES (1798609627260780, 4660073854320652417, NULL, '\x000000000000011a', '\x', '\x6f626a64623a54726565', '\x80054e2e');
INSERT INTO released.objdb_records VALUES (1798609627260780, 8874466421687195442, NULL, '\x000000000000011b', '\x', '\x6f626a64623a48656164', '\x80054b002e');
INSERT INTO released.objdb_records VALUES (1798609627260780, 3754377975901235779, NULL, '\x000000000000011c', '\x', '\x6f626a64623a54726565', '\x80054e2e');
INSERT INTO released.objdb_records VALUES (1798609627260780, 1124108439459024436, NULL, '\x000000000000011d', '\x', '\x6f626a64623a48656164', '\x80054b002e');
INSERT INTO released.objdb_records VALUES (1798609627260780, 4836033077322936747, NULL, '\x000000000000011e', '\x', '\x6f626a64623a54726565', '\x80054e2e');
INSERT INTO released.objdb_records VALUES (1798609627260780, 8691545122293566683, NULL, '\x000000000000011f', '\x', '\x6f626a64623a4c656166', '\x80058c0c6372656174655f75736572734b0186852e');
INSERT INTO released.objdb_records VALUES (1798609627260780, 2570856800704517448, NULL, '\x0000000000000120', '\x', '\x6f626a64623a4c656166', '\x8005430800000000000001074e86852e');
INSERT INTO released.objdb_records VALUES (1798609627260780, 8604079428647953684, NULL, '\x0000000000000019', '\x0000000000000005000000000000000900000000000000040000000000000007000000000000000b00000000000000080000000000000006000000000000000a0000000000000107', '\x6f626a64623a4c656166', '\x800595af02000000000000288c03616e6e948c1c74657374732e72656c65617365642e73616d706c653a506572736f6e94518c0561746f6d739443388005952d000000000000005d94284e888a0900000000000000004047bff80000000000008c0a7a61c5bcc3b3c582c48794430200ff94652e942986948c07636f756e746572948c0d6f626a64623a436f756e74657294518c046c6f6e67948c0e6f626a64623a4f766572666c6f7794518c036d6170948c096f626a64623a4d617094518c066e6573746564948c2470657273697374656e742e6d617070696e673a50657273697374656e744d617070696e6794518c05706f696e7494434280059537000000000000008c1574657374732e72656c65617365642e73616d706c65948c05506f696e749493942981947d94288c0178944b018c0179944b0275622e942986948c05707269636594432e80059523000000000000008c07646563696d616c948c07446563696d616c9493948c0531392e393094859452942e942986948c03736574948c096f626a64623a53657494518c05746f6b656e948c1b74657374732e72656c65617365642e73616d706c653a546f6b656e94518c0474726565948c164254726565732e494f42547265653a494f425472656594518c057573657273948c1d74657374732e72656c65617365642e66656174757265733a557365727394518c047765616b9443398005952e000000000000008c0f70657273697374656e742e77726566948c075765616b5265669493944308000000000000000394859452942e942986948c047768656e94436280059557000000000000008c086461746574696d65948c086461746574696d65949394430a07ea0c19091e000000009468008c0874696d657a6f6e6594939468008c0974696d6564656c74619493944b004b004b008794529485945294869452942e94298694749485942e');
INSERT INTO released.objdb_records VALUES (1798609627260780, 654310764430193552, NULL, '\x0000000000000001', '\x', '\x6f626a64623a48656164', '\x80054b0e2e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 3844625165706381014, NULL, '\x0000000000000125', '\x0000000000000137', '\x74657374732e72656c65617365642e66656174757265733a55736572', '\x80059575000000000000007d94288c05656d61696c948c0f616e6e406578616d706c652e6f7267948c0463697479948c044f736c6f948c03616765944b1f8c047465616d948c1c74657374732e72656c65617365642e66656174757265733a5465616d94518c0474616773945d94288c0561646d696e948c036465769465752e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 7044697020184629853, NULL, '\x0000000000000126', '\x0000000000000138', '\x74657374732e72656c65617365642e66656174757265733a55736572', '\x8005956c000000000000007d94288c05656d61696c948c0f626f62406578616d706c652e6f7267948c0463697479948c044f736c6f948c03616765944b198c047465616d948c1c74657374732e72656c65617365642e66656174757265733a5465616d94518c0474616773945d948c036465769461752e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 2459473869388559372, NULL, '\x0000000000000127', '\x0000000000000137', '\x74657374732e72656c65617365642e66656174757265733a55736572', '\x80059554000000000000007d94288c05656d61696c944e8c0463697479948c04526f6d65948c03616765944b268c047465616d948c1c74657374732e72656c65617365642e66656174757265733a5465616d94518c0474616773945d94752e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 5619693661973318984, NULL, '\x0000000000000128', '\x0000000000000137', '\x74657374732e72656c65617365642e66656174757265733a55736572', '\x80059554000000000000007d94288c05656d61696c944e8c0463697479948c04526f6d65948c03616765944b348c047465616d948c1c74657374732e72656c65617365642e66656174757265733a5465616d94518c0474616773945d94752e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 1387280069568927239, NULL, '\x0000000000000129', '\x000000000000013a000000000000013b0000000000000139', '\x74657374732e72656c65617365642e66656174757265733a526f7773', '\x80059568000000000000007d94288c055f68656164948c0a6f626a64623a4865616494518c055f74726565948c0a6f626a64623a5472656594518c0d6f626a64623a696e646578657394288c0662795f6b6579948c036b657994859489888c0b6f626a64623a5461626c65945174948594752e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 324723389075270045, NULL, '\x000000000000012a', '\x000000000000013d000000000000013e000000000000013c', '\x74657374732e72656c65617365642e66656174757265733a526f7773', '\x80059568000000000000007d94288c055f68656164948c0a6f626a64623a4865616494518c055f74726565948c0a6f626a64623a5472656594518c0d6f626a64623a696e646578657394288c0662795f6b6579948c036b657994859489888c0b6f626a64623a5461626c65945174948594752e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 3911647149963133597, NULL, '\x000000000000012b', '\x00000000000001400000000000000141000000000000013f', '\x74657374732e72656c65617365642e66656174757265733a526f7773', '\x80059568000000000000007d94288c055f68656164948c0a6f626a64623a4865616494518c055f74726565948c0a6f626a64623a5472656594518c0d6f626a64623a696e646578657394288c0662795f6b6579948c036b657994859489888c0b6f626a64623a5461626c65945174948594752e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 5385181086243012833, NULL, '\x000000000000012c', '\x000000000000014300000000000001440000000000000142', '\x74657374732e72656c65617365642e66656174757265733a526f7773', '\x80059568000000000000007d94288c055f68656164948c0a6f626a64623a4865616494518c055f74726565948c0a6f626a64623a5472656594518c0d6f626a64623a696e646578657394288c0662795f6b6579948c036b657994859489888c0b6f626a64623a5461626c65945174948594752e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 3592301681858679571, NULL, '\x000000000000012d', '\x000000000000014600000000000001470000000000000145', '\x74657374732e72656c65617365642e66656174757265733a526f7773', '\x80059568000000000000007d94288c055f68656164948c0a6f626a64623a4865616494518c055f74726565948c0a6f626a64623a5472656594518c0d6f626a64623a696e646578657394288c0662795f6b6579948c036b657994859489888c0b6f626a64623a5461626c65945174948594752e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 1122210420210934648, NULL, '\x000000000000012e', '\x0000000000000149000000000000014a0000000000000148', '\x74657374732e72656c65617365642e66656174757265733a526f7773', '\x80059568000000000000007d94288c055f68656164948c0a6f626a64623a4865616494518c055f74726565948c0a6f626a64623a5472656594518c0d6f626a64623a696e646578657394288c0662795f6b6579948c036b657994859489888c0b6f626a64623a5461626c65945174948594752e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 6463866229604322635, NULL, '\x000000000000012f', '\x000000000000014c000000000000014d000000000000014b', '\x74657374732e72656c65617365642e66656174757265733a526f7773', '\x80059568000000000000007d94288c055f68656164948c0a6f626a64623a4865616494518c055f74726565948c0a6f626a64623a5472656594518c0d6f626a64623a696e646578657394288c0662795f6b6579948c036b657994859489888c0b6f626a64623a5461626c65945174948594752e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 4300345249338548533, NULL, '\x0000000000000130', '\x000000000000014f0000000000000150000000000000014e', '\x74657374732e72656c65617365642e66656174757265733a526f7773', '\x80059568000000000000007d94288c055f68656164948c0a6f626a64623a4865616494518c055f74726565948c0a6f626a64623a5472656594518c0d6f626a64623a696e646578657394288c0662795f6b6579948c036b657994859489888c0b6f626a64623a5461626c65945174948594752e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 3593072676921640964, NULL, '\x0000000000000131', '\x000000000000015200000000000001530000000000000151', '\x74657374732e72656c65617365642e66656174757265733a526f7773', '\x80059568000000000000007d94288c055f68656164948c0a6f626a64623a4865616494518c055f74726565948c0a6f626a64623a5472656594518c0d6f626a64623a696e646578657394288c0662795f6b6579948c036b657994859489888c0b6f626a64623a5461626c65945174948594752e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 2746093495757748126, NULL, '\x0000000000000132', '\x000000000000015500000000000001560000000000000154', '\x74657374732e72656c65617365642e66656174757265733a526f7773', '\x80059568000000000000007d94288c055f68656164948c0a6f626a64623a4865616494518c055f74726565948c0a6f626a64623a5472656594518c0d6f626a64623a696e646578657394288c0662795f6b6579948c036b657994859489888c0b6f626a64623a5461626c65945174948594752e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 6836116548034471592, NULL, '\x0000000000000133', '\x000000000000015800000000000001590000000000000157', '\x74657374732e72656c65617365642e66656174757265733a526f7773', '\x80059568000000000000007d94288c055f68656164948c0a6f626a64623a4865616494518c055f74726565948c0a6f626a64623a5472656594518c0d6f626a64623a696e646578657394288c0662795f6b6579948c036b657994859489888c0b6f626a64623a5461626c65945174948594752e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 731989593464543304, NULL, '\x0000000000000134', '\x000000000000015b000000000000015c000000000000015a', '\x74657374732e72656c65617365642e66656174757265733a526f7773', '\x80059568000000000000007d94288c055f68656164948c0a6f626a64623a4865616494518c055f74726565948c0a6f626a64623a5472656594518c0d6f626a64623a696e646578657394288c0662795f6b6579948c036b657994859489888c0b6f626a64623a5461626c65945174948594752e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 8164716450707131322, NULL, '\x0000000000000135', '\x000000000000015e000000000000015f000000000000015d', '\x74657374732e72656c65617365642e66656174757265733a526f7773', '\x80059568000000000000007d94288c055f68656164948c0a6f626a64623a4865616494518c055f74726565948c0a6f626a64623a5472656594518c0d6f626a64623a696e646578657394288c0662795f6b6579948c036b657994859489888c0b6f626a64623a5461626c65945174948594752e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 6308211090112585709, NULL, '\x0000000000000136', '\x000000000000016100000000000001620000000000000160', '\x74657374732e72656c65617365642e66656174757265733a526f7773', '\x80059568000000000000007d94288c055f68656164948c0a6f626a64623a4865616494518c055f74726565948c0a6f626a64623a5472656594518c0d6f626a64623a696e646578657394288c0662795f6b6579948c036b657994859489888c0b6f626a64623a5461626c65945174948594752e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 7080861757750407519, NULL, '\x0000000000000137', '\x', '\x74657374732e72656c65617365642e66656174757265733a5465616d', '\x80059511000000000000007d948c046e616d65948c0372656494732e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 3034239263894180649, NULL, '\x0000000000000138', '\x', '\x74657374732e72656c65617365642e66656174757265733a5465616d', '\x80057d8c046e616d658c04626c7565732e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 7393198861094032682, NULL, '\x0000000000000139', '\x00000000000001630000000000000164', '\x6f626a64623a5461626c65', '\x80059551000000000000007d94288c057469746c65948c1574686520696e64657820526f77732e62795f6b6579948c055f68656164948c0a6f626a64623a4865616494518c055f74726565948c0a6f626a64623a547265659451752e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 90306130900595932, NULL, '\x0000000000000103', '\x000000000000010400000000000001050000000000000106', '\x6f626a64623a436174616c6f677565', '\x80057d288c12696e64657865645f61747472696275746573288c036167658c04636974798c066465636164658c05656d61696c8c036b65798c04746167738c047465616d748c0e636f6d70757465645f6b696e64738c1c74657374732e72656c65617365642e66656174757265733a55736572858c0a6d6967726174696f6e738c0b6f626a64623a5461626c657100518c13696e64657865645f636f6c6c656374696f6e736800518c056c696e6b73680051752e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 6709510354307739509, NULL, '\x000000000000013a', '\x', '\x6f626a64623a48656164', '\x80054b022e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 7840519658537015181, NULL, '\x000000000000013b', '\x000000000000017f000000000000017f', '\x6f626a64623a54726565', '\x80058c0a6f626a64623a4c65616671005185680051862e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 877991540755610323, NULL, '\x0000000000000119', '\x', '\x6f626a64623a48656164', '\x80054b032e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 5928022595473549829, NULL, '\x000000000000013c', '\x00000000000001650000000000000166', '\x6f626a64623a5461626c65', '\x80059551000000000000007d94288c057469746c65948c1574686520696e64657820526f77732e62795f6b6579948c055f68656164948c0a6f626a64623a4865616494518c055f74726565948c0a6f626a64623a547265659451752e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 1310181146606763419, NULL, '\x000000000000013d', '\x', '\x6f626a64623a48656164', '\x80054b022e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 1477333344509946368, NULL, '\x000000000000013e', '\x00000000000001810000000000000181', '\x6f626a64623a54726565', '\x80058c0a6f626a64623a4c65616671005185680051862e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 2246942337552133117, NULL, '\x000000000000013f', '\x00000000000001670000000000000168', '\x6f626a64623a5461626c65', '\x80059551000000000000007d94288c057469746c65948c1574686520696e64657820526f77732e62795f6b6579948c055f68656164948c0a6f626a64623a4865616494518c055f74726565948c0a6f626a64623a547265659451752e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 393137046639831247, NULL, '\x0000000000000140', '\x', '\x6f626a64623a48656164', '\x80054b022e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 2731381359362670012, NULL, '\x0000000000000141', '\x00000000000001830000000000000183', '\x6f626a64623a54726565', '\x80058c0a6f626a64623a4c65616671005185680051862e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 3985076308083941575, NULL, '\x0000000000000142', '\x0000000000000169000000000000016a', '\x6f626a64623a5461626c65', '\x80059551000000000000007d94288c057469746c65948c1574686520696e64657820526f77732e62795f6b6579948c055f68656164948c0a6f626a64623a4865616494518c055f74726565948c0a6f626a64623a547265659451752e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 5327790049761637046, NULL, '\x0000000000000143', '\x', '\x6f626a64623a48656164', '\x80054b022e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 1336523205352944823, NULL, '\x0000000000000144', '\x00000000000001850000000000000185', '\x6f626a64623a54726565', '\x80058c0a6f626a64623a4c65616671005185680051862e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 4957949946432950413, NULL, '\x0000000000000145', '\x000000000000016b000000000000016c', '\x6f626a64623a5461626c65', '\x80059551000000000000007d94288c057469746c65948c1574686520696e64657820526f77732e62795f6b6579948c055f68656164948c0a6f626a64623a4865616494518c055f74726565948c0a6f626a64623a547265659451752e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 8198071490729882057, NULL, '\x0000000000000146', '\x', '\x6f626a64623a48656164', '\x80054b022e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 6574483399200356166, NULL, '\x0000000000000147', '\x00000000000001870000000000000187', '\x6f626a64623a54726565', '\x80058c0a6f626a64623a4c65616671005185680051862e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 223896778552942181, NULL, '\x0000000000000148', '\x000000000000016d000000000000016e', '\x6f626a64623a5461626c65', '\x80059551000000000000007d94288c057469746c65948c1574686520696e64657820526f77732e62795f6b6579948c055f68656164948c0a6f626a64623a4865616494518c055f74726565948c0a6f626a64623a547265659451752e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 4150885496794312608, NULL, '\x0000000000000149', '\x', '\x6f626a64623a48656164', '\x80054b022e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 5034860635069779689, NULL, '\x000000000000014a', '\x00000000000001890000000000000189', '\x6f626a64623a54726565', '\x80058c0a6f626a64623a4c65616671005185680051862e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 4659774120447351029, NULL, '\x000000000000014b', '\x000000000000016f0000000000000170', '\x6f626a64623a5461626c65', '\x80059551000000000000007d94288c057469746c65948c1574686520696e64657820526f77732e62795f6b6579948c055f68656164948c0a6f626a64623a4865616494518c055f74726565948c0a6f626a64623a547265659451752e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 121476357785906399, NULL, '\x000000000000014c', '\x', '\x6f626a64623a48656164', '\x80054b022e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 3885042847612056546, NULL, '\x000000000000014d', '\x000000000000018b000000000000018b', '\x6f626a64623a54726565', '\x80058c0a6f626a64623a4c65616671005185680051862e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 9222208748296210778, NULL, '\x000000000000014e', '\x00000000000001710000000000000172', '\x6f626a64623a5461626c65', '\x80059551000000000000007d94288c057469746c65948c1574686520696e64657820526f77732e62795f6b6579948c055f68656164948c0a6f626a64623a4865616494518c055f74726565948c0a6f626a64623a547265659451752e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 5560602793549215398, NULL, '\x000000000000014f', '\x', '\x6f626a64623a48656164', '\x80054b022e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 8800317940665763513, NULL, '\x0000000000000150', '\x000000000000018d000000000000018d', '\x6f626a64623a54726565', '\x80058c0a6f626a64623a4c65616671005185680051862e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 8419706499856073372, NULL, '\x0000000000000151', '\x00000000000001730000000000000174', '\x6f626a64623a5461626c65', '\x80059551000000000000007d94288c057469746c65948c1574686520696e64657820526f77732e62795f6b6579948c055f68656164948c0a6f626a64623a4865616494518c055f74726565948c0a6f626a64623a547265659451752e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 8982443386451027473, NULL, '\x0000000000000152', '\x', '\x6f626a64623a48656164', '\x80054b022e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 3715482465105315144, NULL, '\x0000000000000153', '\x000000000000018f000000000000018f', '\x6f626a64623a54726565', '\x80058c0a6f626a64623a4c65616671005185680051862e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 4613291746680225203, NULL, '\x0000000000000154', '\x00000000000001750000000000000176', '\x6f626a64623a5461626c65', '\x80059551000000000000007d94288c057469746c65948c1574686520696e64657820526f77732e62795f6b6579948c055f68656164948c0a6f626a64623a4865616494518c055f74726565948c0a6f626a64623a547265659451752e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 3718361934559573247, NULL, '\x0000000000000155', '\x', '\x6f626a64623a48656164', '\x80054b022e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 486863316887609855, NULL, '\x0000000000000156', '\x00000000000001910000000000000191', '\x6f626a64623a54726565', '\x80058c0a6f626a64623a4c65616671005185680051862e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 968163300673698891, NULL, '\x0000000000000157', '\x00000000000001770000000000000178', '\x6f626a64623a5461626c65', '\x80059551000000000000007d94288c057469746c65948c1574686520696e64657820526f77732e62795f6b6579948c055f68656164948c0a6f626a64623a4865616494518c055f74726565948c0a6f626a64623a547265659451752e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 919570108414802695, NULL, '\x0000000000000158', '\x', '\x6f626a64623a48656164', '\x80054b022e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 431380899673567731, NULL, '\x0000000000000159', '\x00000000000001930000000000000193', '\x6f626a64623a54726565', '\x80058c0a6f626a64623a4c65616671005185680051862e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 1681698304206074463, NULL, '\x000000000000015a', '\x0000000000000179000000000000017a', '\x6f626a64623a5461626c65', '\x80059551000000000000007d94288c057469746c65948c1574686520696e64657820526f77732e62795f6b6579948c055f68656164948c0a6f626a64623a4865616494518c055f74726565948c0a6f626a64623a547265659451752e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 4631478297958932862, NULL, '\x000000000000015b', '\x', '\x6f626a64623a48656164', '\x80054b022e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 3645394231723423992, NULL, '\x000000000000015c', '\x00000000000001950000000000000195', '\x6f626a64623a54726565', '\x80058c0a6f626a64623a4c65616671005185680051862e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 7265835956525253141, NULL, '\x000000000000015d', '\x000000000000017b000000000000017c', '\x6f626a64623a5461626c65', '\x80059551000000000000007d94288c057469746c65948c1574686520696e64657820526f77732e62795f6b6579948c055f68656164948c0a6f626a64623a4865616494518c055f74726565948c0a6f626a64623a547265659451752e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 8679327903731999233, NULL, '\x000000000000015e', '\x', '\x6f626a64623a48656164', '\x80054b022e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 8873784148587395849, NULL, '\x000000000000015f', '\x00000000000001970000000000000197', '\x6f626a64623a54726565', '\x80058c0a6f626a64623a4c65616671005185680051862e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 4609829318151438762, NULL, '\x0000000000000160', '\x000000000000017d000000000000017e', '\x6f626a64623a5461626c65', '\x80059551000000000000007d94288c057469746c65948c1574686520696e64657820526f77732e62795f6b6579948c055f68656164948c0a6f626a64623a4865616494518c055f74726565948c0a6f626a64623a547265659451752e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 2540096301222632889, NULL, '\x0000000000000161', '\x', '\x6f626a64623a48656164', '\x80054b022e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 8736275921984299436, NULL, '\x0000000000000162', '\x00000000000001990000000000000199', '\x6f626a64623a54726565', '\x80058c0a6f626a64623a4c65616671005185680051862e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 6072836600230841384, NULL, '\x0000000000000163', '\x', '\x6f626a64623a48656164', '\x80054b022e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 1775272967074677239, NULL, '\x0000000000000164', '\x00000000000001800000000000000180', '\x6f626a64623a54726565', '\x80058c0a6f626a64623a4c65616671005185680051862e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 2375330134496728366, NULL, '\x0000000000000165', '\x', '\x6f626a64623a48656164', '\x80054b022e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 1351473433423906439, NULL, '\x0000000000000166', '\x00000000000001820000000000000182', '\x6f626a64623a54726565', '\x80058c0a6f626a64623a4c65616671005185680051862e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 6337108636348564671, NULL, '\x0000000000000167', '\x', '\x6f626a64623a48656164', '\x80054b022e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 9182830818003121314, NULL, '\x0000000000000168', '\x00000000000001840000000000000184', '\x6f626a64623a54726565', '\x80058c0a6f626a64623a4c65616671005185680051862e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 2607012683376611646, NULL, '\x0000000000000169', '\x', '\x6f626a64623a48656164', '\x80054b022e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 8434568441223902162, NULL, '\x000000000000016a', '\x00000000000001860000000000000186', '\x6f626a64623a54726565', '\x80058c0a6f626a64623a4c65616671005185680051862e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 5992822911267848367, NULL, '\x000000000000016b', '\x', '\x6f626a64623a48656164', '\x80054b022e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 3542850222088270163, NULL, '\x000000000000016c', '\x00000000000001880000000000000188', '\x6f626a64623a54726565', '\x80058c0a6f626a64623a4c65616671005185680051862e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 2853903607273888169, NULL, '\x000000000000016d', '\x', '\x6f626a64623a48656164', '\x80054b022e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 4271900879473817123, NULL, '\x000000000000016e', '\x000000000000018a000000000000018a', '\x6f626a64623a54726565', '\x80058c0a6f626a64623a4c65616671005185680051862e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 5808564500591052856, NULL, '\x000000000000016f', '\x', '\x6f626a64623a48656164', '\x80054b022e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 6723462604902225233, NULL, '\x0000000000000170', '\x000000000000018c000000000000018c', '\x6f626a64623a54726565', '\x80058c0a6f626a64623a4c65616671005185680051862e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 3286418345497920246, NULL, '\x0000000000000171', '\x', '\x6f626a64623a48656164', '\x80054b022e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 6281647553500598817, NULL, '\x0000000000000172', '\x000000000000018e000000000000018e', '\x6f626a64623a54726565', '\x80058c0a6f626a64623a4c65616671005185680051862e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 6529239262734553959, NULL, '\x0000000000000173', '\x', '\x6f626a64623a48656164', '\x80054b022e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 5453978925074047167, NULL, '\x0000000000000174', '\x00000000000001900000000000000190', '\x6f626a64623a54726565', '\x80058c0a6f626a64623a4c65616671005185680051862e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 3327410388322404961, NULL, '\x0000000000000175', '\x', '\x6f626a64623a48656164', '\x80054b022e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 4742853741685401551, NULL, '\x0000000000000176', '\x00000000000001920000000000000192', '\x6f626a64623a54726565', '\x80058c0a6f626a64623a4c65616671005185680051862e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 6425060556047014896, NULL, '\x0000000000000177', '\x', '\x6f626a64623a48656164', '\x80054b022e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 3205597898079442410, NULL, '\x0000000000000178', '\x00000000000001940000000000000194', '\x6f626a64623a54726565', '\x80058c0a6f626a64623a4c65616671005185680051862e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 3095784988131085937, NULL, '\x0000000000000179', '\x', '\x6f626a64623a48656164', '\x80054b022e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 2746913177010213530, NULL, '\x000000000000017a', '\x00000000000001960000000000000196', '\x6f626a64623a54726565', '\x80058c0a6f626a64623a4c65616671005185680051862e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 6769262761338920928, NULL, '\x000000000000017b', '\x', '\x6f626a64623a48656164', '\x80054b022e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 7077932611282817051, NULL, '\x000000000000017c', '\x00000000000001980000000000000198', '\x6f626a64623a54726565', '\x80058c0a6f626a64623a4c65616671005185680051862e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 2972536316011972326, NULL, '\x000000000000017d', '\x', '\x6f626a64623a48656164', '\x80054b022e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 7519800280295233387, NULL, '\x000000000000017e', '\x000000000000019a000000000000019a', '\x6f626a64623a54726565', '\x80058c0a6f626a64623a4c65616671005185680051862e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 6793577310444280882, NULL, '\x000000000000017f', '\x', '\x6f626a64623a4c656166', '\x8005956900000000000000288c056f626a6462948c085f4e6f6e654b65799493942952944b018694431a8005950f000000000000007d948c036b6579944e4b018694732e942986944b004b008694431b80059510000000000000007d948c036b6579944b004b008694732e94298694749485942e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 5244113386818913365, NULL, '\x0000000000000180', '\x', '\x6f626a64623a4c656166', '\x800528430c040105810200040105810200431180059506000000000000004e4b0186942e2986430c040580058000040580058000431280059507000000000000004b004b0086942e298674852e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 8306129874124747806, NULL, '\x0000000000000181', '\x', '\x6f626a64623a4c656166', '\x80052843010043198005950e000000000000007d948c036b65799443010094732e2986430200ff431a8005950f000000000000007d948c036b657994430200ff94732e298674852e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 4594205714903658300, NULL, '\x0000000000000182', '\x', '\x6f626a64623a4c656166', '\x80052843080200ff000200ff00430100430a0200ffff000200ffff00430200ff74852e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 306945757438408287, NULL, '\x0000000000000183', '\x', '\x6f626a64623a4c656166', '\x8005955600000000000000288c02610094431a8005950f000000000000007d948c036b6579948c02610094732e942986948c05c5bceda08094431d80059512000000000000007d948c036b6579948c05c5bceda08094732e94298694749485942e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 5435905616334976480, NULL, '\x0000000000000184', '\x', '\x6f626a64623a4c656166', '\x800595310000000000000028430a036100ff00036100ff00948c02610094430e03c5bceda0800003c5bceda08000948c05c5bceda08094749485942e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 8139041435131573343, NULL, '\x0000000000000185', '\x', '\x6f626a64623a4c656166', '\x8005959200000000000000288a090000000000000000c0432080059515000000000000007d948c036b6579948a090000000000000000c0732e942986948c07646563696d616c948c07446563696d616c9493948c03302e31948594529443358005952a000000000000007d948c036b6579948c07646563696d616c948c07446563696d616c9493948c03302e319485945294732e94298694749485942e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 4356959745156040843, NULL, '\x0000000000000186', '\x', '\x6f626a64623a4c656166', '\x8005957b000000000000002843140576775fffffffffffff0576775fffffffffffff948a090000000000000000c0431e0581017f733333333333337efd20000581017f733333333333337efd200094432c80059521000000000000008c07646563696d616c948c07446563696d616c9493948c03302e3194859452942e94298694749485942e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 573258450702081151, NULL, '\x0000000000000187', '\x', '\x6f626a64623a4c656166', '\x80052847bff8000000000000431e80059513000000000000007d948c036b65799447bff8000000000000732e29864d2c0143188005950d000000000000007d948c036b6579944d2c01732e298674852e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 5740701177545729134, NULL, '\x0000000000000188', '\x', '\x6f626a64623a4c656166', '\x8005284316057efc800fffffffffffff057efc800fffffffffffff47bff8000000000000430805820258058202584d2c0174852e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 8370090563638372768, NULL, '\x0000000000000189', '\x', '\x6f626a64623a4c656166', '\x800595a600000000000000288c086461746574696d65948c0464617465949394430407cf01019485945294433480059529000000000000007d948c036b6579948c086461746574696d65948c0464617465949394430407cf01019485945294732e942986946802430407ea0c1e9485945294433480059529000000000000007d948c036b6579948c086461746574696d65948c0464617465949394430407ea0c1e9485945294732e94298694749485942e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 4083676174899490344, NULL, '\x000000000000018a', '\x', '\x6f626a64623a4c656166', '\x8005284308060b229b060b229b432b80059520000000000000008c086461746574696d65948c0464617465949394430407cf010194859452942e29864308060b4a8c060b4a8c432b80059520000000000000008c086461746574696d65948c0464617465949394430407ea0c1e94859452942e298674852e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 229606150541294264, NULL, '\x000000000000018b', '\x', '\x6f626a64623a4c656166', '\x800595ca00000000000000288c086461746574696d65948c086461746574696d65949394430a07ea01010000000000009485945294433e80059533000000000000007d948c036b6579948c086461746574696d65948c086461746574696d65949394430a07ea01010000000000009485945294732e942986946802430a07ea01010000000000019485945294433e80059533000000000000007d948c036b6579948c086461746574696d65948c086461746574696d65949394430a07ea01010000000000019485945294732e94298694749485942e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 5484807388834671090, NULL, '\x000000000000018c', '\x', '\x6f626a64623a4c656166', '\x80052843120700e3075b632360000700e3075b6323600043358005952a000000000000008c086461746574696d65948c086461746574696d65949394430a07ea010100000000000094859452942e298643120700e3075b632360010700e3075b6323600143358005952a000000000000008c086461746574696d65948c086461746574696d65949394430a07ea010100000000000194859452942e298674852e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 8619444424163008566, NULL, '\x000000000000018d', '\x', '\x6f626a64623a4c656166', '\x8005955301000000000000288c086461746574696d65948c086461746574696d65949394430a07ea01010000000000009468008c0874696d657a6f6e6594939468008c0974696d6564656c74619493944b004b004b00879452948594529486945294436b80059560000000000000007d948c036b6579948c086461746574696d65948c086461746574696d65949394430a07ea01010000000000009468028c0874696d657a6f6e6594939468028c0974696d6564656c74619493944b004b004b00879452948594529486945294732e942986946802430a07ea010200000000000094680b86945294436b80059560000000000000007d948c036b6579948c086461746574696d65948c086461746574696d65949394430a07ea01020000000000009468028c0874696d657a6f6e6594939468028c0974696d6564656c74619493944b004b004b00879452948594529486945294732e94298694749485942e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 4258931714970381576, NULL, '\x000000000000018e', '\x', '\x6f626a64623a4c656166', '\x80052843120800e3075b632360000800e3075b63236000436280059557000000000000008c086461746574696d65948c086461746574696d65949394430a07ea01010000000000009468008c0874696d657a6f6e6594939468008c0974696d6564656c74619493944b004b004b008794529485945294869452942e298643120800e3076f80fac0000800e3076f80fac000436280059557000000000000008c086461746574696d65948c086461746574696d65949394430a07ea01020000000000009468008c0874696d657a6f6e6594939468008c0974696d6564656c74619493944b004b004b008794529485945294869452942e298674852e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 43166413123288459, NULL, '\x000000000000018f', '\x', '\x6f626a64623a4c656166', '\x800595ae00000000000000288c086461746574696d65948c0474696d659493944306090000000000948594529443368005952b000000000000007d948c036b6579948c086461746574696d65948c0474696d6594939443060900000000009485945294732e9429869468024306110000000000948594529443368005952b000000000000007d948c036b6579948c086461746574696d65948c0474696d6594939443061100000000009485945294732e94298694749485942e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 5052297045861011429, NULL, '\x0000000000000190', '\x', '\x6f626a64623a4c656166', '\x800528430c091ba9082400091ba9082400432d80059522000000000000008c086461746574696d65948c0474696d65949394430609000000000094859452942e2986430c09225da5440009225da54400432d80059522000000000000008c086461746574696d65948c0474696d65949394430611000000000094859452942e298674852e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 9051889103810182038, NULL, '\x0000000000000191', '\x', '\x6f626a64623a4c656166', '\x800595b700000000000000288c086461746574696d65948c0974696d6564656c74619493944affffffff4b004b0087945294433b80059530000000000000007d948c036b6579948c086461746574696d65948c0974696d6564656c74619493944affffffff4b004b0087945294732e9429869468024b004b014b008794529443388005952d000000000000007d948c036b6579948c086461746574696d65948c0974696d6564656c74619493944b004b014b0087945294732e94298694749485942e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 3538261351048213855, NULL, '\x0000000000000192', '\x', '\x6f626a64623a4c656166', '\x80052843140b7fffffffebe228a0000b7fffffffebe228a000433280059527000000000000008c086461746574696d65948c0974696d6564656c74619493944affffffff4b004b00879452942e298643140b8000000000000f42400b8000000000000f4240432f80059524000000000000008c086461746574696d65948c0974696d6564656c74619493944b004b014b00879452942e298674852e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 763911782577036833, NULL, '\x0000000000000193', '\x', '\x6f626a64623a4c656166', '\x800595c800000000000000288c0475756964948c04555549449493942981947d948c03696e74944b017362433480059529000000000000007d948c036b6579948c0475756964948c04555549449493942981947d948c03696e74944b017362732e9429869468022981947d9468058a110000000000000000000000000000008000736243458005953a000000000000007d948c036b6579948c0475756964948c04555549449493942981947d948c03696e74948a1100000000000000000000000000000080007362732e94298694749485942e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 5020316671467935302, NULL, '\x0000000000000194', '\x', '\x6f626a64623a4c656166', '\x80052843220c000000000000000000000000000000010c00000000000000000000000000000001432b80059520000000000000008c0475756964948c04555549449493942981947d948c03696e74944b0173622e298643220c800000000000000000000000000000000c80000000000000000000000000000000433c80059531000000000000008c0475756964948c04555549449493942981947d948c03696e74948a11000000000000000000000000000000800073622e298674852e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 9090558878668549968, NULL, '\x0000000000000195', '\x', '\x6f626a64623a4c656166', '\x800595c700000000000000288c056f626a6462948c085f506174684b65799493948c0d50757265506f73697850617468948c03612f629486945294433d80059532000000000000007d948c036b6579948c07706174686c6962948c0d50757265506f736978506174689493948c0161948c01629486945294732e94298694680268038c03612e629486945294433b80059530000000000000007d948c036b6579948c07706174686c6962948c0d50757265506f736978506174689493948c03612e629485945294732e94298694749485942e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 3651451726396288315, NULL, '\x0000000000000196', '\x', '\x6f626a64623a4c656166', '\x800528430c0d6100fe62000d6100fe6200433480059529000000000000008c07706174686c6962948c0d50757265506f736978506174689493948c0161948c016294869452942e2986430a0d612e62000d612e6200433280059527000000000000008c07706174686c6962948c0d50757265506f736978506174689493948c03612e6294859452942e298674852e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 661773732983731875, NULL, '\x0000000000000197', '\x', '\x6f626a64623a4c656166', '\x800595d600000000000000288c056f626a6462948c085f456e756d4b65799493948c1774657374732e72656c65617365642e6665617475726573948c04526f6c659493944b0186945294433e80059533000000000000007d948c036b6579948c1774657374732e72656c65617365642e6665617475726573948c04526f6c659493944b0185945294732e94298694680268054b0286945294433e80059533000000000000007d948c036b6579948c1774657374732e72656c65617365642e6665617475726573948c04526f6c659493944b0285945294732e94298694749485942e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 4715437571871308338, NULL, '\x0000000000000198', '\x', '\x6f626a64623a4c656166', '\x80052843080f0581020f05810243358005952a000000000000008c1774657374732e72656c65617365642e6665617475726573948c04526f6c659493944b01859452942e298643080f0581040f05810443358005952a000000000000008c1774657374732e72656c65617365642e6665617475726573948c04526f6c659493944b02859452942e298674852e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 8859426230977297297, NULL, '\x0000000000000199', '\x', '\x6f626a64623a4c656166', '\x800595eb00000000000000288c056f626a6462948c095f4e616d65644b65799493948c1774657374732e72656c65617365642e6665617475726573948c0443656c6c9493944b018c016294869486945294434280059537000000000000007d948c036b6579948c1774657374732e72656c65617365642e6665617475726573948c0443656c6c9493944b018c01629486948194732e94298694680268054b028c016194869486945294434280059537000000000000007d948c036b6579948c1774657374732e72656c65617365642e6665617475726573948c0443656c6c9493944b028c01619486948194732e94298694749485942e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 3924792426836731916, NULL, '\x000000000000019a', '\x', '\x6f626a64623a4c656166', '\x80052843100405810203620000040581020362000043398005952e000000000000008c1774657374732e72656c65617365642e6665617475726573948c0443656c6c9493944b018c016294869481942e298643100405810403610000040581040361000043398005952e000000000000008c1774657374732e72656c65617365642e6665617475726573948c0443656c6c9493944b028c016194869481942e298674852e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 5506334928415956178, NULL, '\x0000000000000019', '\x000000000000000500000000000000090000000000000129000000000000012a000000000000012b000000000000012c000000000000012d000000000000012e000000000000012f000000000000013000000000000001310000000000000132000000000000013300000000000001340000000000000135000000000000013600000000000000040000000000000007000000000000000b00000000000000080000000000000006000000000000000a0000000000000107', '\x6f626a64623a4c656166', '\x8005288c03616e6e8c1c74657374732e72656c65617365642e73616d706c653a506572736f6e518c0561746f6d7343388005952d000000000000005d94284e888a0900000000000000004047bff80000000000008c0a7a61c5bcc3b3c582c48794430200ff94652e29868c07636f756e7465728c0d6f626a64623a436f756e746572518c046b65797343c3800595b8000000000000007d94288c046e6f6e65948c1c74657374732e72656c65617365642e66656174757265733a526f777394518c056279746573946802518c03737472946802518c066e756d626572946802518c05666c6f6174946802518c0464617465946802518c056e61697665946802518c056177617265946802518c0474696d65946802518c086475726174696f6e946802518c0475756964946802518c0470617468946802518c04656e756d946802518c056e616d656494680251752e288c1c74657374732e72656c65617365642e66656174757265733a526f777371005168005168005168005168005168005168005168005168005168005168005168005168005168005174868c046c6f6e678c0e6f626a64623a4f766572666c6f77518c036d61708c096f626a64623a4d6170518c066e65737465648c2470657273697374656e742e6d617070696e673a50657273697374656e744d617070696e67518c05706f696e74434280059537000000000000008c1574657374732e72656c65617365642e73616d706c65948c05506f696e749493942981947d94288c0178944b018c0179944b0275622e29868c057072696365432e80059523000000000000008c07646563696d616c948c07446563696d616c9493948c0531392e393094859452942e29868c037365748c096f626a64623a536574518c05746f6b656e8c1b74657374732e72656c65617365642e73616d706c653a546f6b656e518c04747265658c164254726565732e494f42547265653a494f4254726565518c0575736572738c1d74657374732e72656c65617365642e66656174757265733a5573657273518c047765616b43398005952e000000000000008c0f70657273697374656e742e77726566948c075765616b5265669493944308000000000000000394859452942e29868c047768656e436280059557000000000000008c086461746574696d65948c086461746574696d65949394430a07ea0c19091e000000009468008c0874696d657a6f6e6594939468008c0974696d6564656c74619493944b004b004b008794529485945294869452942e298674852e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 654310764580482402, NULL, '\x0000000000000001', '\x', '\x6f626a64623a48656164', '\x80054b0f2e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 8683332343637680022, NULL, '\x0000000000000114', '\x000000000000019b000000000000019b', '\x6f626a64623a54726565', '\x80058c0a6f626a64623a4c65616671005185680051862e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 8954761521134661890, NULL, '\x0000000000000113', '\x', '\x6f626a64623a48656164', '\x80054b042e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 2570856800768830149, NULL, '\x0000000000000120', '\x', '\x6f626a64623a4c656166', '\x800528430800000000000001074e430800000000000001294e4308000000000000012a4e4308000000000000012b4e4308000000000000012c4e4308000000000000012d4e4308000000000000012e4e4308000000000000012f4e430800000000000001304e430800000000000001314e430800000000000001324e430800000000000001334e430800000000000001344e430800000000000001354e430800000000000001364e74852e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 5652123395874861289, NULL, '\x000000000000010a', '\x', '\x6f626a64623a48656164', '\x80054b0f2e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 4000859762915157940, NULL, '\x000000000000010d', '\x000000000000019c000000000000019d000000000000019c', '\x6f626a64623a54726565', '\x80058c0a6f626a64623a4c6561667100514321000000000000000100000000000001330c8000000000000000000000000000000068005187680051862e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 4233861740303143298, NULL, '\x000000000000010c', '\x', '\x6f626a64623a48656164', '\x80054b202e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 1144464341429684771, NULL, '\x0000000000000116', '\x000000000000019e000000000000019e', '\x6f626a64623a54726565', '\x80058c0a6f626a64623a4c65616671005185680051862e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 645253564777900036, NULL, '\x0000000000000115', '\x', '\x6f626a64623a48656164', '\x80054b042e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 2255628729238547139, NULL, '\x0000000000000118', '\x000000000000019f000000000000019f', '\x6f626a64623a54726565', '\x80058c0a6f626a64623a4c65616671005185680051862e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 9219807576400378261, NULL, '\x0000000000000117', '\x', '\x6f626a64623a48656164', '\x80054b042e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 6243329508501961862, NULL, '\x000000000000011a', '\x00000000000001a000000000000001a0', '\x6f626a64623a54726565', '\x80058c0a6f626a64623a4c65616671005185680051862e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 3819205259801604449, NULL, '\x000000000000011c', '\x00000000000001a100000000000001a1', '\x6f626a64623a54726565', '\x80058c0a6f626a64623a4c65616671005185680051862e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 8874466423362043269, NULL, '\x000000000000011b', '\x', '\x6f626a64623a48656164', '\x80054b042e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 1107028089542547364, NULL, '\x000000000000011e', '\x00000000000001a200000000000001a2', '\x6f626a64623a54726565', '\x80058c0a6f626a64623a4c65616671005185680051862e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 1124108437774754947, NULL, '\x000000000000011d', '\x', '\x6f626a64623a48656164', '\x80054b042e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 631985421931147695, NULL, '\x000000000000019b', '\x0000000000000125000000000000012600000000000001270000000000000128', '\x6f626a64623a4c656166', '\x8005953b00000000000000284d21018c1c74657374732e72656c65617365642e66656174757265733a5573657294514d22016800514d23016800514d2401680051749485942e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 6645276957393159332, NULL, '\x000000000000019c', '\x000000000000019d', '\x6f626a64623a4c656166', '\x800528431600000000000000010000000000000129040105810200432480059519000000000000004e4b0186947d944d390143060401058102009485947386942e43160000000000000001000000000000012904058005800043258005951a000000000000004b004b0086947d944d390143060405800580009485947386942e43140000000000000001000000000000012a0200ff0043218005951600000000000000430100947d944d3c0143040200ff009485947386942e43150000000000000001000000000000012a0200ffff0043238005951800000000000000430200ff947d944d3c0143050200ffff009485947386942e43150000000000000001000000000000012b036100ff00432380059518000000000000008c026100947d944d3f014305036100ff009485947386942e43170000000000000001000000000000012b03c5bceda0800043288005951d000000000000008c05c5bceda080947d944d3f01430703c5bceda080009485947386942e431a0000000000000001000000000000012c0576775fffffffffffff432e80059523000000000000008a090000000000000000c07d944d4201430a0576775fffffffffffff9485947386942e431f0000000000000001000000000000012c0581017f733333333333337efd200043488005953d000000000000008c07646563696d616c948c07446563696d616c9493948c03302e3194859452947d944d4201430f0581017f733333333333337efd20009485947386942e431b0000000000000001000000000000012d057efc800fffffffffffff432d800595220000000000000047bff80000000000007d944d4501430b057efc800fffffffffffff9485947386942e43140000000000000001000000000000012d05820258432080059515000000000000004d2c017d944d45014304058202589485947386942e43140000000000000001000000000000012e060b229b433c80059531000000000000008c086461746574696d65948c0464617465949394430407cf010194859452947d944d48014304060b229b9485947386942e43140000000000000001000000000000012e060b4a8c433c80059531000000000000008c086461746574696d65948c0464617465949394430407ea0c1e94859452947d944d48014304060b4a8c9485947386942e43190000000000000001000000000000012f0700e3075b63236000434b80059540000000000000008c086461746574696d65948c086461746574696d65949394430a07ea010100000000000094859452947d944d4b0143090700e3075b632360009485947386942e43190000000000000001000000000000012f0700e3075b63236001434b80059540000000000000008c086461746574696d65948c086461746574696d65949394430a07ea010100000000000194859452947d944d4b0143090700e3075b632360019485947386942e4319000000000000000100000000000001300800e3075b6323600043788005956d000000000000008c086461746574696d65948c086461746574696d65949394430a07ea01010000000000009468008c0874696d657a6f6e6594939468008c0974696d6564656c74619493944b004b004b008794529485945294869452947d944d4e0143090800e3075b632360009485947386942e4319000000000000000100000000000001300800e3076f80fac00043788005956d000000000000008c086461746574696d65948c086461746574696d65949394430a07ea01020000000000009468008c0874696d657a6f6e6594939468008c0974696d6564656c74619493944b004b004b008794529485945294869452947d944d4e0143090800e3076f80fac0009485947386942e431600000000000000010000000000000131091ba9082400434080059535000000000000008c086461746574696d65948c0474696d65949394430609000000000094859452947d944d51014306091ba90824009485947386942e43160000000000000001000000000000013109225da54400434080059535000000000000008c086461746574696d65948c0474696d65949394430611000000000094859452947d944d5101430609225da544009485947386942e431a000000000000000100000000000001320b7fffffffebe228a00043498005953e000000000000008c086461746574696d65948c0974696d6564656c74619493944affffffff4b004b00879452947d944d5401430a0b7fffffffebe228a0009485947386942e431a000000000000000100000000000001320b8000000000000f424043468005953b000000000000008c086461746574696d65948c0974696d6564656c74619493944b004b014b00879452947d944d5401430a0b8000000000000f42409485947386942e4321000000000000000100000000000001330c0000000000000000000000000000000143498005953e000000000000008c0475756964948c04555549449493942981947d948c03696e74944b0173627d944d570143110c000000000000000000000000000000019485947386942e748c0a6f626a64623a4c65616651862e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 8738640495901494732, NULL, '\x000000000000019d', '\x', '\x6f626a64623a4c656166', '\x8005284321000000000000000100000000000001330c80000000000000000000000000000000435a8005954f000000000000008c0475756964948c04555549449493942981947d948c03696e74948a11000000000000000000000000000000800073627d944d570143110c800000000000000000000000000000009485947386942e4316000000000000000100000000000001340d6100fe620043478005953c000000000000008c07706174686c6962948c0d50757265506f736978506174689493948c0161948c016294869452947d944d5a0143060d6100fe62009485947386942e4315000000000000000100000000000001340d612e6200434480059539000000000000008c07706174686c6962948c0d50757265506f736978506174689493948c03612e6294859452947d944d5a0143050d612e62009485947386942e4314000000000000000100000000000001350f05810243468005953b000000000000008c1774657374732e72656c65617365642e6665617475726573948c04526f6c659493944b01859452947d944d5d0143040f0581029485947386942e4314000000000000000100000000000001350f05810443468005953b000000000000008c1774657374732e72656c65617365642e6665617475726573948c04526f6c659493944b02859452947d944d5d0143040f0581049485947386942e4318000000000000000100000000000001360405810203620000434e80059543000000000000008c1774657374732e72656c65617365642e6665617475726573948c0443656c6c9493944b018c016294869481947d944d6001430804058102036200009485947386942e4318000000000000000100000000000001360405810403610000434e80059543000000000000008c1774657374732e72656c65617365642e6665617475726573948c0443656c6c9493944b028c016194869481947d944d6001430804058104036100009485947386942e43140000000000000125000000000000010705820242437480059569000000000000004d21017d94284d0e01431103616e6e406578616d706c652e6f7267009485944d0f01430b04034f736c6f0005813e009485944d100143070361646d696e0094430503646576009486944d110143091000000000000001379485944d120143030581069485947586942e43140000000000000126000000000000010705820244436a8005955f000000000000004d22017d94284d0e01431103626f62406578616d706c652e6f7267009485944d0f01430b04034f736c6f00058132009485944d1001430503646576009485944d110143091000000000000001389485944d120143030581049485947586942e4314000000000000012700000000000001070582024643558005954a000000000000004d23017d94284d0e01430501058202469485944d0f01430b0403526f6d650005814c009485944d1001294d110143091000000000000001379485944d120143030581069485947586942e4314000000000000012800000000000001070582024843558005954a000000000000004d24017d94284d0e01430501058202489485944d0f01430b0403526f6d6500058168009485944d1001294d110143091000000000000001379485944d1201430305810a9485947586942e74852e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 3873460605956361262, NULL, '\x000000000000019e', '\x', '\x6f626a64623a4c656166', '\x800528430501058202464d2301430501058202484d2401431103616e6e406578616d706c652e6f7267004d2101431103626f62406578616d706c652e6f7267004d220174852e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 1027616407021048344, NULL, '\x000000000000019f', '\x', '\x6f626a64623a4c656166', '\x800528430f04034f736c6f0005813200058202444d2201430f04034f736c6f0005813e00058202424d2101430f0403526f6d650005814c00058202464d2301430f0403526f6d650005816800058202484d240174852e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 6156918988751302412, NULL, '\x00000000000001a0', '\x', '\x6f626a64623a4c656166', '\x800528430b0361646d696e00058202424d210143090364657600058202424d210143090364657600058202444d220174852e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 7994555059631841477, NULL, '\x00000000000001a1', '\x', '\x6f626a64623a4c656166', '\x800528430d100000000000000137058202424d2101430d100000000000000137058202464d2301430d100000000000000137058202484d2401430d100000000000000138058202444d220174852e');
INSERT INTO released.objdb_records VALUES (1798609627302111, 2483442337629184763, NULL, '\x00000000000001a2', '\x', '\x6f626a64623a4c656166', '\x8005284307058104058202444d22014307058106058202424d21014307058106058202464d2301430705810a058202484d240174852e');
INSERT INTO released.objdb_records VALUES (1798609627307921, 1870522090901730403, NULL, '\x00000000000001a3', '\x', '\x6f626a64623a48656164', '\x80054b002e');
INSERT INTO released.objdb_records VALUES (1798609627307921, 5506334929488186303, NULL, '\x0000000000000019', '\x000000000000000500000000000000090000000000000129000000000000012a000000000000012b000000000000012c000000000000012d000000000000012e000000000000012f000000000000013000000000000001310000000000000132000000000000013300000000000001340000000000000135000000000000013600000000000000040000000000000007000000000000000b00000000000000080000000000000006000000000000000a0000000000000107', '\x6f626a64623a4c656166', '\x8005288c03616e6e8c1c74657374732e72656c65617365642e73616d706c653a506572736f6e518c0561746f6d7343388005952d000000000000005d94284e888a0900000000000000004047bff80000000000008c0a7a61c5bcc3b3c582c48794430200ff94652e29868c07636f756e7465728c0d6f626a64623a436f756e746572518c06637572736f728c1a42414e5063327876414157424d67414667674a455745394144778c046b65797343c3800595b8000000000000007d94288c046e6f6e65948c1c74657374732e72656c65617365642e66656174757265733a526f777394518c056279746573946802518c03737472946802518c066e756d626572946802518c05666c6f6174946802518c0464617465946802518c056e61697665946802518c056177617265946802518c0474696d65946802518c086475726174696f6e946802518c0475756964946802518c0470617468946802518c04656e756d946802518c056e616d656494680251752e288c1c74657374732e72656c65617365642e66656174757265733a526f777371005168005168005168005168005168005168005168005168005168005168005168005168005168005174868c076c6173742069644da3018c046c6f6e678c0e6f626a64623a4f766572666c6f77518c036d61708c096f626a64623a4d6170518c066e65737465648c2470657273697374656e742e6d617070696e673a50657273697374656e744d617070696e67518c05706f696e74434280059537000000000000008c1574657374732e72656c65617365642e73616d706c65948c05506f696e749493942981947d94288c0178944b018c0179944b0275622e29868c057072696365432e80059523000000000000008c07646563696d616c948c07446563696d616c9493948c0531392e393094859452942e29868c037365748c096f626a64623a536574518c05746f6b656e8c1b74657374732e72656c65617365642e73616d706c653a546f6b656e518c04747265658c164254726565732e494f42547265653a494f4254726565518c0575736572738c1d74657374732e72656c65617365642e66656174757265733a5573657273518c047765616b43398005952e000000000000008c0f70657273697374656e742e77726566948c075765616b5265669493944308000000000000000394859452942e29868c047768656e436280059557000000000000008c086461746574696d65948c086461746574696d65949394430a07ea0c19091e000000009468008c0874696d657a6f6e6594939468008c0974696d6564656c74619493944b004b004b008794529485945294869452942e298674852e');
INSERT INTO released.objdb_records VALUES (1798609627307921, 654310765322929651, NULL, '\x0000000000000001', '\x', '\x6f626a64623a48656164', '\x80054b112e');
INSERT INTO released.objdb_records VALUES (1798609627314675, 5641182774960508000, NULL, '\x00000000000001a4', '\x00000000000001a6', '\x74657374732e72656c65617365642e66656174757265733a50686f746f', '\x80059534000000000000007d94288c057469746c65948c046461776e948c0a6f626a64623a626c6f62944b048c0b6f626a64623a4368756e6b94518694752e');
INSERT INTO released.objdb_records VALUES (1798609627314675, 4685881322812879584, NULL, '\x00000000000001a5', '\x00000000000001a700000000000001a8', '\x6f626a64623a4d6170', '\x80059531000000000000007d94288c055f68656164948c0a6f626a64623a4865616494518c055f74726565948c0a6f626a64623a547265659451752e');
INSERT INTO released.objdb_records VALUES (1798609627314675, 2431969814674889526, NULL, '\x00000000000001a6', '\x', '\x6f626a64623a4368756e6b', '\x8005950800000000000000430489504e47942e');
INSERT INTO released.objdb_records VALUES (1798609627314675, 1892514472051944407, NULL, '\x00000000000001a7', '\x', '\x6f626a64623a48656164', '\x80054b012e');
INSERT INTO released.objdb_records VALUES (1798609627314675, 5185906550538976519, NULL, '\x00000000000001a8', '\x00000000000001aa00000000000001aa', '\x6f626a64623a54726565', '\x80058c0a6f626a64623a4c65616671005185680051862e');
INSERT INTO released.objdb_records VALUES (1798609627314675, 7610970537988015710, NULL, '\x00000000000001a9', '\x', '\x6f626a64623a4f766572666c6f77', '\x800542180600008005950d060000000000005d94284b004b014b024b034b044b054b064b074b084b094b0a4b0b4b0c4b0d4b0e4b0f4b104b114b124b134b144b154b164b174b184b194b1a4b1b4b1c4b1d4b1e4b1f4b204b214b224b234b244b254b264b274b284b294b2a4b2b4b2c4b2d4b2e4b2f4b304b314b324b334b344b354b364b374b384b394b3a4b3b4b3c4b3d4b3e4b3f4b404b414b424b434b444b454b464b474b484b494b4a4b4b4b4c4b4d4b4e4b4f4b504b514b524b534b544b554b564b574b584b594b5a4b5b4b5c4b5d4b5e4b5f4b604b614b624b634b644b654b664b674b684b694b6a4b6b4b6c4b6d4b6e4b6f4b704b714b724b734b744b754b764b774b784b794b7a4b7b4b7c4b7d4b7e4b7f4b804b814b824b834b844b854b864b874b884b894b8a4b8b4b8c4b8d4b8e4b8f4b904b914b924b934b944b954b964b974b984b994b9a4b9b4b9c4b9d4b9e4b9f4ba04ba14ba24ba34ba44ba54ba64ba74ba84ba94baa4bab4bac4bad4bae4baf4bb04bb14bb24bb34bb44bb54bb64bb74bb84bb94bba4bbb4bbc4bbd4bbe4bbf4bc04bc14bc24bc34bc44bc54bc64bc74bc84bc94bca4bcb4bcc4bcd4bce4bcf4bd04bd14bd24bd34bd44bd54bd64bd74bd84bd94bda4bdb4bdc4bdd4bde4bdf4be04be14be24be34be44be54be64be74be84be94bea4beb4bec4bed4bee4bef4bf04bf14bf24bf34bf44bf54bf64bf74bf84bf94bfa4bfb4bfc4bfd4bfe4bff4d00014d01014d02014d03014d04014d05014d06014d07014d08014d09014d0a014d0b014d0c014d0d014d0e014d0f014d10014d11014d12014d13014d14014d15014d16014d17014d18014d19014d1a014d1b014d1c014d1d014d1e014d1f014d20014d21014d22014d23014d24014d25014d26014d27014d28014d29014d2a014d2b014d2c014d2d014d2e014d2f014d30014d31014d32014d33014d34014d35014d36014d37014d38014d39014d3a014d3b014d3c014d3d014d3e014d3f014d40014d41014d42014d43014d44014d45014d46014d47014d48014d49014d4a014d4b014d4c014d4d014d4e014d4f014d50014d51014d52014d53014d54014d55014d56014d57014d58014d59014d5a014d5b014d5c014d5d014d5e014d5f014d60014d61014d62014d63014d64014d65014d66014d67014d68014d69014d6a014d6b014d6c014d6d014d6e014d6f014d70014d71014d72014d73014d74014d75014d76014d77014d78014d79014d7a014d7b014d7c014d7d014d7e014d7f014d80014d81014d82014d83014d84014d85014d86014d87014d88014d89014d8a014d8b014d8c014d8d014d8e014d8f014d90014d91014d92014d93014d94014d95014d96014d97014d98014d99014d9a014d9b014d9c014d9d014d9e014d9f014da0014da1014da2014da3014da4014da5014da6014da7014da8014da9014daa014dab014dac014dad014dae014daf014db0014db1014db2014db3014db4014db5014db6014db7014db8014db9014dba014dbb014dbc014dbd014dbe014dbf014dc0014dc1014dc2014dc3014dc4014dc5014dc6014dc7014dc8014dc9014dca014dcb014dcc014dcd014dce014dcf014dd0014dd1014dd2014dd3014dd4014dd5014dd6014dd7014dd8014dd9014dda014ddb014ddc014ddd014dde014ddf014de0014de1014de2014de3014de4014de5014de6014de7014de8014de9014dea014deb014dec014ded014dee014def014df0014df1014df2014df3014df4014df5014df6014df7014df8014df9014dfa014dfb014dfc014dfd014dfe014dff014d00024d01024d02024d03024d04024d05024d06024d07024d08024d09024d0a024d0b024d0c024d0d024d0e024d0f024d10024d11024d12024d13024d14024d15024d16024d17024d18024d19024d1a024d1b024d1c024d1d024d1e024d1f024d20024d21024d22024d23024d24024d25024d26024d27024d28024d29024d2a024d2b024d2c024d2d024d2e024d2f024d30024d31024d32024d33024d34024d35024d36024d37024d38024d39024d3a024d3b024d3c024d3d024d3e024d3f024d40024d41024d42024d43024d44024d45024d46024d47024d48024d49024d4a024d4b024d4c024d4d024d4e024d4f024d50024d51024d52024d53024d54024d55024d56024d5702652e29862e');
INSERT INTO released.objdb_records VALUES (1798609627314675, 7095248424902606236, NULL, '\x00000000000001aa', '\x00000000000001a9', '\x6f626a64623a4c656166', '\x80058c046c6f6e678c0e6f626a64623a4f766572666c6f775186852e');
INSERT INTO released.objdb_records VALUES (1798609627314675, 5606576371128163687, NULL, '\x0000000000000019', '\x000000000000000500000000000000090000000000000129000000000000012a000000000000012b000000000000012c000000000000012d000000000000012e000000000000012f000000000000013000000000000001310000000000000132000000000000013300000000000001340000000000000135000000000000013600000000000000040000000000000007000000000000000b00000000000001a500000000000001a400000000000000080000000000000006000000000000000a0000000000000107', '\x6f626a64623a4c656166', '\x8005953204000000000000288c03616e6e948c1c74657374732e72656c65617365642e73616d706c653a506572736f6e94518c0561746f6d739443388005952d000000000000005d94284e888a0900000000000000004047bff80000000000008c0a7a61c5bcc3b3c582c48794430200ff94652e942986948c07636f756e746572948c0d6f626a64623a436f756e74657294518c06637572736f72948c1a42414e5063327876414157424d67414667674a45574539414477948c046b6579739443c3800595b8000000000000007d94288c046e6f6e65948c1c74657374732e72656c65617365642e66656174757265733a526f777394518c056279746573946802518c03737472946802518c066e756d626572946802518c05666c6f6174946802518c0464617465946802518c056e61697665946802518c056177617265946802518c0474696d65946802518c086475726174696f6e946802518c0475756964946802518c0470617468946802518c04656e756d946802518c056e616d656494680251752e94288c1c74657374732e72656c65617365642e66656174757265733a526f77739451680b51680b51680b51680b51680b51680b51680b51680b51680b51680b51680b51680b51680b51749486948c076c617374206964944da3018c046c6f6e67948c0e6f626a64623a4f766572666c6f7794518c036d6170948c096f626a64623a4d617094518c066e6573746564948c2470657273697374656e742e6d617070696e673a50657273697374656e744d617070696e6794518c086f766572666c6f77946812518c0570686f746f948c1d74657374732e72656c65617365642e66656174757265733a50686f746f94518c05706f696e7494434280059537000000000000008c1574657374732e72656c65617365642e73616d706c65948c05506f696e749493942981947d94288c0178944b018c0179944b0275622e942986948c05707269636594432e80059523000000000000008c07646563696d616c948c07446563696d616c9493948c0531392e393094859452942e942986948c03736574948c096f626a64623a53657494518c05746f6b656e948c1b74657374732e72656c65617365642e73616d706c653a546f6b656e94518c0474726565948c164254726565732e494f42547265653a494f425472656594518c057573657273948c1d74657374732e72656c65617365642e66656174757265733a557365727394518c047765616b9443398005952e000000000000008c0f70657273697374656e742e77726566948c075765616b5265669493944308000000000000000394859452942e942986948c047768656e94436280059557000000000000008c086461746574696d65948c086461746574696d65949394430a07ea0c19091e000000009468008c0874696d657a6f6e6594939468008c0974696d6564656c74619493944b004b004b008794529485945294869452942e94298694749485942e');
INSERT INTO released.objdb_records VALUES (1798609627314675, 654310765024493843, NULL, '\x0000000000000001', '\x', '\x6f626a64623a48656164', '\x80054b132e');
INSERT INTO released.objdb_records VALUES (1798609627321457, 7649781152632568016, NULL, '\x00000000000001ad', '\x', '\x6f626a64623a4368756e6b', '\x8005428813000073746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172747374617274737461727473746172742e');
INSERT INTO released.objdb_records VALUES (1798609627326060, 5908602586833049006, NULL, '\x00000000000001ab', '\x00000000000001ac', '\x6f626a64623a426c6f62', '\x80059526000000000000007d948c0a6f626a64623a626c6f62944ae09304008c0a6f626a64623a5061676594518694732e');
INSERT INTO released.objdb_records VALUES (1798609627326060, 6362667150790596125, NULL, '\x00000000000001ac', '\x00000000000001ad', '\x6f626a64623a50616765', '\x80058c0b6f626a64623a4368756e6b51852e');
INSERT INTO released.objdb_records VALUES (1798609627376878, 8783200373003326921, NULL, '\x00000000000001b4', '\x00000000000001b500000000000001b5', '\x6f626a64623a54726565', '\x80058c0a6f626a64623a4c65616671005185680051862e');
INSERT INTO released.objdb_records VALUES (1798609627376878, 7178517107107763862, NULL, '\x00000000000001b5', '\x', '\x6f626a64623a4c656166', '\x8005288c0a6361706974616c697a6571008c1c74657374732e72656c65617365642e66656174757265733a5465616d7101864300680068018c046f696473874313789c636000014630c9d000a53101000d61008374852e');
INSERT INTO released.objdb_records VALUES (1798609627379167, 7080861755889106987, NULL, '\x0000000000000137', '\x', '\x74657374732e72656c65617365642e66656174757265733a5465616d', '\x80057d8c046e616d658c03526564732e');
INSERT INTO released.objdb_records VALUES (1798609627379167, 3034239263766588191, NULL, '\x0000000000000138', '\x', '\x74657374732e72656c65617365642e66656174757265733a5465616d', '\x80057d8c046e616d658c04426c7565732e');
INSERT INTO released.objdb_records VALUES (1798609627379167, 7178517106991193306, NULL, '\x00000000000001b5', '\x', '\x6f626a64623a4c656166', '\x80058c0a6361706974616c697a658c1c74657374732e72656c65617365642e66656174757265733a5465616d868886852e');
INSERT INTO released.objdb_records VALUES (1798609627379167, 1670525245103960099, NULL, '\x00000000000001b3', '\x', '\x6f626a64623a48656164', '\x80054b012e');
INSERT INTO released.objdb_records VALUES (1798609627380769, 3394482236195228217, NULL, '\x00000000000001b6', '\x', '\x74657374732e72656c65617365642e66656174757265733a5669736974', '\x8005950e000000000000007d948c0563656e7473944b64732e');
INSERT INTO released.objdb_records VALUES (1798609627380769, 1483944669516765393, NULL, '\x00000000000001b7', '\x', '\x74657374732e72656c65617365642e66656174757265733a5669736974', '\x80057d8c0563656e74734b64732e');
INSERT INTO released.objdb_records VALUES (1798609627380769, 6685462910193128851, NULL, '\x00000000000001b8', '\x', '\x74657374732e72656c65617365642e66656174757265733a5669736974', '\x80057d8c0563656e74734b64732e');
INSERT INTO released.objdb_records VALUES (1798609627380769, 7441091534986430882, NULL, '\x00000000000001b9', '\x', '\x74657374732e72656c65617365642e66656174757265733a5669736974', '\x80057d8c0563656e74734b64732e');
INSERT INTO released.objdb_records VALUES (1798609627380769, 3152723761568181745, NULL, '\x00000000000001ba', '\x', '\x74657374732e72656c65617365642e66656174757265733a5669736974', '\x80057d8c0563656e74734b64732e');
INSERT INTO released.objdb_records VALUES (1798609627380769, 1171817461228532160, NULL, '\x00000000000001bb', '\x', '\x74657374732e72656c65617365642e66656174757265733a5669736974', '\x80057d8c0563656e74734b64732e');
INSERT INTO released.objdb_records VALUES (1798609627326060, 8486716571227048700, NULL, '\x0000000000000019', '\x000000000000000500000000000000090000000000000129000000000000012a000000000000012b000000000000012c000000000000012d000000000000012e000000000000012f000000000000013000000000000001310000000000000132000000000000013300000000000001340000000000000135000000000000013600000000000000040000000000000007000000000000000b00000000000001a500000000000001a4000000000000000800000000000001ab0000000000000006000000000000000a0000000000000107', '\x6f626a64623a4c656166', '\x8005954904000000000000288c03616e6e948c1c74657374732e72656c65617365642e73616d706c653a506572736f6e94518c0561746f6d739443388005952d000000000000005d94284e888a0900000000000000004047bff80000000000008c0a7a61c5bcc3b3c582c48794430200ff94652e942986948c07636f756e746572948c0d6f626a64623a436f756e74657294518c06637572736f72948c1a42414e5063327876414157424d67414667674a45574539414477948c046b6579739443c3800595b8000000000000007d94288c046e6f6e65948c1c74657374732e72656c65617365642e66656174757265733a526f777394518c056279746573946802518c03737472946802518c066e756d626572946802518c05666c6f6174946802518c0464617465946802518c056e61697665946802518c056177617265946802518c0474696d65946802518c086475726174696f6e946802518c0475756964946802518c0470617468946802518c04656e756d946802518c056e616d656494680251752e94288c1c74657374732e72656c65617365642e66656174757265733a526f77739451680b51680b51680b51680b51680b51680b51680b51680b51680b51680b51680b51680b51680b51749486948c076c617374206964944da3018c046c6f6e67948c0e6f626a64623a4f766572666c6f7794518c036d6170948c096f626a64623a4d617094518c066e6573746564948c2470657273697374656e742e6d617070696e673a50657273697374656e744d617070696e6794518c086f766572666c6f77946812518c0570686f746f948c1d74657374732e72656c65617365642e66656174757265733a50686f746f94518c05706f696e7494434280059537000000000000008c1574657374732e72656c65617365642e73616d706c65948c05506f696e749493942981947d94288c0178944b018c0179944b0275622e942986948c05707269636594432e80059523000000000000008c07646563696d616c948c07446563696d616c9493948c0531392e393094859452942e942986948c03736574948c096f626a64623a53657494518c06737061727365948c0a6f626a64623a426c6f6294518c05746f6b656e948c1b74657374732e72656c65617365642e73616d706c653a546f6b656e94518c0474726565948c164254726565732e494f42547265653a494f425472656594518c057573657273948c1d74657374732e72656c65617365642e66656174757265733a557365727394518c047765616b9443398005952e000000000000008c0f70657273697374656e742e77726566948c075765616b5265669493944308000000000000000394859452942e942986948c047768656e94436280059557000000000000008c086461746574696d65948c086461746574696d65949394430a07ea0c19091e000000009468008c0874696d657a6f6e6594939468008c0974696d6564656c74619493944b004b004b008794529485945294869452942e94298694749485942e');
INSERT INTO released.objdb_records VALUES (1798609627326060, 654310766312130635, NULL, '\x0000000000000001', '\x', '\x6f626a64623a48656164', '\x80054b142e');
INSERT INTO released.objdb_records VALUES (1798609627345775, 1892514472934200590, NULL, '\x00000000000001a7', '\x', '\x6f626a64623a48656164', '\x80054b042e');
INSERT INTO released.objdb_records VALUES (1798609627345775, 1960147645671364725, NULL, '\x00000000000001a8', '\x00000000000001aa00000000000001ae00000000000001af00000000000001aa', '\x6f626a64623a54726565', '\x8005288c0a6f626a64623a4c6561667100518c056b657920316800518c056b6579203268005174680051862e');
INSERT INTO released.objdb_records VALUES (1798609627345775, 3262057519971415146, NULL, '\x00000000000001aa', '\x00000000000001ae', '\x6f626a64623a4c656166', '\x80058c056b657920304b00868c0a6f626a64623a4c65616651862e');
INSERT INTO released.objdb_records VALUES (1798609627345775, 4048904040839034534, NULL, '\x00000000000001ae', '\x00000000000001af', '\x6f626a64623a4c656166', '\x80058c056b657920314b01868c0a6f626a64623a4c65616651862e');
INSERT INTO released.objdb_records VALUES (1798609627345775, 5133189324680960180, NULL, '\x00000000000001af', '\x00000000000001a9', '\x6f626a64623a4c656166', '\x8005288c056b657920324b028c046c6f6e678c0e6f626a64623a4f766572666c6f775174852e');
INSERT INTO released.objdb_records VALUES (1798609627349257, 8590135277674628596, NULL, '\x00000000000001b0', '\x00000000000001b1', '\x6f626a64623a436f756e746572', '\x8005951a000000000000007d948c055f68656164948c0a6f626a64623a486561649451732e');
INSERT INTO released.objdb_records VALUES (1798609627349257, 6929304019357807607, NULL, '\x00000000000001b1', '\x', '\x6f626a64623a48656164', '\x80059522000000000000008c07646563696d616c948c07446563696d616c9493948c04312e353094859452942e');
INSERT INTO released.objdb_records VALUES (1798609627349257, 4992237302964836990, NULL, '\x0000000000000019', '\x000000000000000500000000000000090000000000000129000000000000012a000000000000012b000000000000012c000000000000012d000000000000012e000000000000012f000000000000013000000000000001310000000000000132000000000000013300000000000001340000000000000135000000000000013600000000000000040000000000000007000000000000000b00000000000001a500000000000001a4000000000000000800000000000001ab000000000000000600000000000001b0000000000000000a0000000000000107', '\x6f626a64623a4c656166', '\x8005288c03616e6e8c1c74657374732e72656c65617365642e73616d706c653a506572736f6e518c0561746f6d7343388005952d000000000000005d94284e888a0900000000000000004047bff80000000000008c0a7a61c5bcc3b3c582c48794430200ff94652e29868c07636f756e7465728c0d6f626a64623a436f756e7465727102518c06637572736f728c1a42414e5063327876414157424d67414667674a455745394144778c046b65797343c3800595b8000000000000007d94288c046e6f6e65948c1c74657374732e72656c65617365642e66656174757265733a526f777394518c056279746573946802518c03737472946802518c066e756d626572946802518c05666c6f6174946802518c0464617465946802518c056e61697665946802518c056177617265946802518c0474696d65946802518c086475726174696f6e946802518c0475756964946802518c0470617468946802518c04656e756d946802518c056e616d656494680251752e288c1c74657374732e72656c65617365642e66656174757265733a526f777371005168005168005168005168005168005168005168005168005168005168005168005168005168005174868c076c6173742069644da3018c046c6f6e678c0e6f626a64623a4f766572666c6f77518c036d61708c096f626a64623a4d61707101518c066e65737465648c2470657273697374656e742e6d617070696e673a50657273697374656e744d617070696e67518c086f766572666c6f776801518c0570686f746f8c1d74657374732e72656c65617365642e66656174757265733a50686f746f518c05706f696e74434280059537000000000000008c1574657374732e72656c65617365642e73616d706c65948c05506f696e749493942981947d94288c0178944b018c0179944b0275622e29868c057072696365432e80059523000000000000008c07646563696d616c948c07446563696d616c9493948c0531392e393094859452942e29868c037365748c096f626a64623a536574518c067370617273658c0a6f626a64623a426c6f62518c05746f6b656e8c1b74657374732e72656c65617365642e73616d706c653a546f6b656e518c05746f74616c6802518c04747265658c164254726565732e494f42547265653a494f4254726565518c0575736572738c1d74657374732e72656c65617365642e66656174757265733a5573657273518c047765616b43398005952e000000000000008c0f70657273697374656e742e77726566948c075765616b5265669493944308000000000000000394859452942e29868c047768656e436280059557000000000000008c086461746574696d65948c086461746574696d65949394430a07ea0c19091e000000009468008c0874696d657a6f6e6594939468008c0974696d6564656c74619493944b004b004b008794529485945294869452942e298674852e');
INSERT INTO released.objdb_records VALUES (1798609627349257, 654310765924458095, NULL, '\x0000000000000001', '\x', '\x6f626a64623a48656164', '\x80054b152e');
INSERT INTO released.objdb_records VALUES (1798609627352026, 7044697018116726758, NULL, '\x0000000000000126', '\x0000000000000138', '\x74657374732e72656c65617365642e66656174757265733a55736572', '\x8005956c000000000000007d94288c05656d61696c948c0f626f62406578616d706c652e6f7267948c0463697479948c044265726e948c03616765944b198c047465616d948c1c74657374732e72656c65617365642e66656174757265733a5465616d94518c0474616773945d948c036465769461752e');
INSERT INTO released.objdb_records VALUES (1798609627352026, 6929304016426765107, NULL, '\x00000000000001b1', '\x', '\x6f626a64623a48656164', '\x80059524000000000000008c07646563696d616c948c07446563696d616c9493948c063130312e353094859452942e');
INSERT INTO released.objdb_records VALUES (1798609627352026, 8738640497727311197, NULL, '\x000000000000019d', '\x', '\x6f626a64623a4c656166', '\x8005284321000000000000000100000000000001330c80000000000000000000000000000000435a8005954f000000000000008c0475756964948c04555549449493942981947d948c03696e74948a11000000000000000000000000000000800073627d944d570143110c800000000000000000000000000000009485947386942e4316000000000000000100000000000001340d6100fe620043478005953c000000000000008c07706174686c6962948c0d50757265506f736978506174689493948c0161948c016294869452947d944d5a0143060d6100fe62009485947386942e4315000000000000000100000000000001340d612e6200434480059539000000000000008c07706174686c6962948c0d50757265506f736978506174689493948c03612e6294859452947d944d5a0143050d612e62009485947386942e4314000000000000000100000000000001350f05810243468005953b000000000000008c1774657374732e72656c65617365642e6665617475726573948c04526f6c659493944b01859452947d944d5d0143040f0581029485947386942e4314000000000000000100000000000001350f05810443468005953b000000000000008c1774657374732e72656c65617365642e6665617475726573948c04526f6c659493944b02859452947d944d5d0143040f0581049485947386942e4318000000000000000100000000000001360405810203620000434e80059543000000000000008c1774657374732e72656c65617365642e6665617475726573948c0443656c6c9493944b018c016294869481947d944d6001430804058102036200009485947386942e4318000000000000000100000000000001360405810403610000434e80059543000000000000008c1774657374732e72656c65617365642e6665617475726573948c0443656c6c9493944b028c016194869481947d944d6001430804058104036100009485947386942e43140000000000000125000000000000010705820242437480059569000000000000004d21017d94284d0e01431103616e6e406578616d706c652e6f7267009485944d0f01430b04034f736c6f0005813e009485944d100143070361646d696e0094430503646576009486944d110143091000000000000001379485944d120143030581069485947586942e43140000000000000126000000000000010705820244436a8005955f000000000000004d22017d94284d0e01431103626f62406578616d706c652e6f7267009485944d0f01430b04034265726e00058132009485944d1001430503646576009485944d110143091000000000000001389485944d120143030581049485947586942e4314000000000000012700000000000001070582024643558005954a000000000000004d23017d94284d0e01430501058202469485944d0f01430b0403526f6d650005814c009485944d1001294d110143091000000000000001379485944d120143030581069485947586942e4314000000000000012800000000000001070582024843558005954a000000000000004d24017d94284d0e01430501058202489485944d0f01430b0403526f6d6500058168009485944d1001294d110143091000000000000001379485944d1201430305810a9485947586942e74852e');
INSERT INTO released.objdb_records VALUES (1798609627352026, 4233861740303192711, NULL, '\x000000000000010c', '\x', '\x6f626a64623a48656164', '\x80054b202e');
INSERT INTO released.objdb_records VALUES (1798609627352026, 1027616405931717209, NULL, '\x000000000000019f', '\x', '\x6f626a64623a4c656166', '\x800528430f04034265726e0005813200058202444d2201430f04034f736c6f0005813e00058202424d2101430f0403526f6d650005814c00058202464d2301430f0403526f6d650005816800058202484d240174852e');
INSERT INTO released.objdb_records VALUES (1798609627352026, 9219807576400460432, NULL, '\x0000000000000117', '\x', '\x6f626a64623a48656164', '\x80054b042e');
INSERT INTO released.objdb_records VALUES (1798609627361682, 7044697020184587024, NULL, '\x0000000000000126', '\x0000000000000138', '\x74657374732e72656c65617365642e66656174757265733a55736572', '\x8005956c000000000000007d94288c05656d61696c948c0f626f62406578616d706c652e6f7267948c0463697479948c044f736c6f948c03616765944b198c047465616d948c1c74657374732e72656c65617365642e66656174757265733a5465616d94518c0474616773945d948c036465769461752e');
INSERT INTO released.objdb_records VALUES (1798609627361682, 6929304019357795180, NULL, '\x00000000000001b1', '\x', '\x6f626a64623a48656164', '\x80059522000000000000008c07646563696d616c948c07446563696d616c9493948c04312e353094859452942e');
INSERT INTO released.objdb_records VALUES (1798609627361682, 8738640495901422721, NULL, '\x000000000000019d', '\x', '\x6f626a64623a4c656166', '\x8005284321000000000000000100000000000001330c80000000000000000000000000000000435a8005954f000000000000008c0475756964948c04555549449493942981947d948c03696e74948a11000000000000000000000000000000800073627d944d570143110c800000000000000000000000000000009485947386942e4316000000000000000100000000000001340d6100fe620043478005953c000000000000008c07706174686c6962948c0d50757265506f736978506174689493948c0161948c016294869452947d944d5a0143060d6100fe62009485947386942e4315000000000000000100000000000001340d612e6200434480059539000000000000008c07706174686c6962948c0d50757265506f736978506174689493948c03612e6294859452947d944d5a0143050d612e62009485947386942e4314000000000000000100000000000001350f05810243468005953b000000000000008c1774657374732e72656c65617365642e6665617475726573948c04526f6c659493944b01859452947d944d5d0143040f0581029485947386942e4314000000000000000100000000000001350f05810443468005953b000000000000008c1774657374732e72656c65617365642e6665617475726573948c04526f6c659493944b02859452947d944d5d0143040f0581049485947386942e4318000000000000000100000000000001360405810203620000434e80059543000000000000008c1774657374732e72656c65617365642e6665617475726573948c0443656c6c9493944b018c016294869481947d944d6001430804058102036200009485947386942e4318000000000000000100000000000001360405810403610000434e80059543000000000000008c1774657374732e72656c65617365642e6665617475726573948c0443656c6c9493944b028c016194869481947d944d6001430804058104036100009485947386942e43140000000000000125000000000000010705820242437480059569000000000000004d21017d94284d0e01431103616e6e406578616d706c652e6f7267009485944d0f01430b04034f736c6f0005813e009485944d100143070361646d696e0094430503646576009486944d110143091000000000000001379485944d120143030581069485947586942e43140000000000000126000000000000010705820244436a8005955f000000000000004d22017d94284d0e01431103626f62406578616d706c652e6f7267009485944d0f01430b04034f736c6f00058132009485944d1001430503646576009485944d110143091000000000000001389485944d120143030581049485947586942e4314000000000000012700000000000001070582024643558005954a000000000000004d23017d94284d0e01430501058202469485944d0f01430b0403526f6d650005814c009485944d1001294d110143091000000000000001379485944d120143030581069485947586942e4314000000000000012800000000000001070582024843558005954a000000000000004d24017d94284d0e01430501058202489485944d0f01430b0403526f6d6500058168009485944d1001294d110143091000000000000001379485944d1201430305810a9485947586942e74852e');
INSERT INTO released.objdb_records VALUES (1798609627361682, 4233861740303198415, NULL, '\x000000000000010c', '\x', '\x6f626a64623a48656164', '\x80054b202e');
INSERT INTO released.objdb_records VALUES (1798609627361682, 1027616407021103957, NULL, '\x000000000000019f', '\x', '\x6f626a64623a4c656166', '\x800528430f04034f736c6f0005813200058202444d2201430f04034f736c6f0005813e00058202424d2101430f0403526f6d650005814c00058202464d2301430f0403526f6d650005816800058202484d240174852e');
INSERT INTO released.objdb_records VALUES (1798609627361682, 9219807576400445656, NULL, '\x0000000000000117', '\x', '\x6f626a64623a48656164', '\x80054b042e');
INSERT INTO released.objdb_records VALUES (1798609627376878, 1784180475474124339, NULL, '\x0000000000000103', '\x00000000000001040000000000000105000000000000010600000000000001b2', '\x6f626a64623a436174616c6f677565', '\x80057d288c12696e64657865645f61747472696275746573288c036167658c04636974798c066465636164658c05656d61696c8c036b65798c04746167738c047465616d748c0e636f6d70757465645f6b696e64738c1c74657374732e72656c65617365642e66656174757265733a55736572858c0a6d6967726174696f6e738c0b6f626a64623a5461626c657100518c13696e64657865645f636f6c6c656374696f6e736800518c056c696e6b736800518c087265777269746573680051752e');
INSERT INTO released.objdb_records VALUES (1798609627376878, 2914054626825657740, NULL, '\x00000000000001b2', '\x00000000000001b300000000000001b4', '\x6f626a64623a5461626c65', '\x80059552000000000000007d94288c057469746c65948c16746865207265636f7264206f66207265777269746573948c055f68656164948c0a6f626a64623a4865616494518c055f74726565948c0a6f626a64623a547265659451752e');
INSERT INTO released.objdb_records VALUES (1798609627376878, 1670525245487004369, NULL, '\x00000000000001b3', '\x', '\x6f626a64623a48656164', '\x80054b022e');
INSERT INTO released.objdb_records VALUES (1798609627380769, 4224126673758870468, NULL, '\x0000000000000019', '\x000000000000000500000000000000090000000000000129000000000000012a000000000000012b000000000000012c000000000000012d000000000000012e000000000000012f000000000000013000000000000001310000000000000132000000000000013300000000000001340000000000000135000000000000013600000000000000040000000000000007000000000000000b00000000000001a500000000000001a4000000000000000800000000000001ab000000000000000600000000000001b0000000000000000a000000000000010700000000000001b600000000000001b700000000000001b800000000000001b900000000000001ba00000000000001bb', '\x6f626a64623a4c656166', '\x8005288c03616e6e8c1c74657374732e72656c65617365642e73616d706c653a506572736f6e518c0561746f6d7343388005952d000000000000005d94284e888a0900000000000000004047bff80000000000008c0a7a61c5bcc3b3c582c48794430200ff94652e29868c07636f756e7465728c0d6f626a64623a436f756e7465727102518c06637572736f728c1a42414e5063327876414157424d67414667674a455745394144778c046b65797343c3800595b8000000000000007d94288c046e6f6e65948c1c74657374732e72656c65617365642e66656174757265733a526f777394518c056279746573946802518c03737472946802518c066e756d626572946802518c05666c6f6174946802518c0464617465946802518c056e61697665946802518c056177617265946802518c0474696d65946802518c086475726174696f6e946802518c0475756964946802518c0470617468946802518c04656e756d946802518c056e616d656494680251752e288c1c74657374732e72656c65617365642e66656174757265733a526f777371005168005168005168005168005168005168005168005168005168005168005168005168005168005174868c076c6173742069644da3018c046c6f6e678c0e6f626a64623a4f766572666c6f77518c036d61708c096f626a64623a4d61707101518c066e65737465648c2470657273697374656e742e6d617070696e673a50657273697374656e744d617070696e67518c086f766572666c6f776801518c0570686f746f8c1d74657374732e72656c65617365642e66656174757265733a50686f746f518c05706f696e74434280059537000000000000008c1574657374732e72656c65617365642e73616d706c65948c05506f696e749493942981947d94288c0178944b018c0179944b0275622e29868c057072696365432e80059523000000000000008c07646563696d616c948c07446563696d616c9493948c0531392e393094859452942e29868c037365748c096f626a64623a536574518c067370617273658c0a6f626a64623a426c6f62518c05746f6b656e8c1b74657374732e72656c65617365642e73616d706c653a546f6b656e518c05746f74616c6802518c04747265658c164254726565732e494f42547265653a494f4254726565518c0575736572738c1d74657374732e72656c65617365642e66656174757265733a5573657273518c06766973697473434080059535000000000000005d94288c1d74657374732e72656c65617365642e66656174757265733a56697369749451680151680151680151680151680151652e288c1d74657374732e72656c65617365642e66656174757265733a566973697471035168035168035168035168035168035174868c047765616b43398005952e000000000000008c0f70657273697374656e742e77726566948c075765616b5265669493944308000000000000000394859452942e29868c047768656e436280059557000000000000008c086461746574696d65948c086461746574696d65949394430a07ea0c19091e000000009468008c0874696d657a6f6e6594939468008c0974696d6564656c74619493944b004b004b008794529485945294869452942e298674852e');
INSERT INTO released.objdb_records VALUES (1798609627380769, 654310766543450244, NULL, '\x0000000000000001', '\x', '\x6f626a64623a48656164', '\x80054b162e');
INSERT INTO released.objdb_records VALUES (1798609627396664, 7178517108464721791, NULL, '\x00000000000001b5', '\x', '\x6f626a64623a4c656166', '\x8005288c076164645f74697071008c1d74657374732e72656c65617365642e66656174757265733a56697369747101864300680068018c046f696473874313789c636000014606ace0003f8c0500084f00d18c0a6361706974616c697a658c1c74657374732e72656c65617365642e66656174757265733a5465616d868874852e');
INSERT INTO released.objdb_records VALUES (1798609627396664, 1670525245872397638, NULL, '\x00000000000001b3', '\x', '\x6f626a64623a48656164', '\x80054b032e');
INSERT INTO released.objdb_records VALUES (1798609627402807, 3394482234776109249, NULL, '\x00000000000001b6', '\x', '\x74657374732e72656c65617365642e66656174757265733a5669736974', '\x80057d8c0563656e74734b65732e');
INSERT INTO released.objdb_records VALUES (1798609627402807, 7178517105870872892, NULL, '\x00000000000001b5', '\x', '\x6f626a64623a4c656166', '\x8005288c076164645f74697071008c1d74657374732e72656c65617365642e66656174757265733a5669736974710186430800000000000001b6680068018c046f696473874313789c636000014606ace0003f8c0500084f00d18c0a6361706974616c697a658c1c74657374732e72656c65617365642e66656174757265733a5465616d868874852e');
INSERT INTO released.objdb_records VALUES (1798609627402807, 1670525245872387401, NULL, '\x00000000000001b3', '\x', '\x6f626a64623a48656164', '\x80054b032e');
INSERT INTO released.objdb_records VALUES (1798609627410930, 1483944669520887605, NULL, '\x00000000000001b7', '\x', '\x74657374732e72656c65617365642e66656174757265733a5669736974', '\x80057d8c0563656e74734b65732e');
INSERT INTO released.objdb_records VALUES (1798609627410930, 7178517105398520556, NULL, '\x00000000000001b5', '\x', '\x6f626a64623a4c656166', '\x8005288c076164645f74697071008c1d74657374732e72656c65617365642e66656174757265733a5669736974710186430800000000000001b7680068018c046f696473874313789c636000014606ace0003f8c0500084f00d18c0a6361706974616c697a658c1c74657374732e72656c65617365642e66656174757265733a5465616d868874852e');
INSERT INTO released.objdb_records VALUES (1798609627410930, 1670525245872379532, NULL, '\x00000000000001b3', '\x', '\x6f626a64623a48656164', '\x80054b032e');
INSERT INTO released.objdb_records VALUES (1798609627413675, 6685462910189027118, NULL, '\x00000000000001b8', '\x', '\x74657374732e72656c65617365642e66656174757265733a5669736974', '\x80057d8c0563656e74734b65732e');
INSERT INTO released.objdb_records VALUES (1798609627413675, 7178517107331702646, NULL, '\x00000000000001b5', '\x', '\x6f626a64623a4c656166', '\x8005288c076164645f74697071008c1d74657374732e72656c65617365642e66656174757265733a5669736974710186430800000000000001b8680068018c046f696473874313789c636000014606ace0003f8c0500084f00d18c0a6361706974616c697a658c1c74657374732e72656c65617365642e66656174757265733a5465616d868874852e');
INSERT INTO released.objdb_records VALUES (1798609627413675, 1670525245872380885, NULL, '\x00000000000001b3', '\x', '\x6f626a64623a48656164', '\x80054b032e');


--
-- Data for Name: objdb_visible; Type: TABLE DATA; Schema: released; Owner: -
--

INSERT INTO released.objdb_visible VALUES (1798609627029765);
INSERT INTO released.objdb_visible VALUES (1798609627125784);
INSERT INTO released.objdb_visible VALUES (1798609627137835);
INSERT INTO released.objdb_visible VALUES (1798609627260780);
INSERT INTO released.objdb_visible VALUES (1798609627302111);
INSERT INTO released.objdb_visible VALUES (1798609627307921);
INSERT INTO released.objdb_visible VALUES (1798609627314675);
INSERT INTO released.objdb_visible VALUES (1798609627326060);
INSERT INTO released.objdb_visible VALUES (1798609627345775);
INSERT INTO released.objdb_visible VALUES (1798609627349257);
INSERT INTO released.objdb_visible VALUES (1798609627352026);
INSERT INTO released.objdb_visible VALUES (1798609627361682);
INSERT INTO released.objdb_visible VALUES (1798609627376878);
INSERT INTO released.objdb_visible VALUES (1798609627379167);
INSERT INTO released.objdb_visible VALUES (1798609627380769);
INSERT INTO released.objdb_visible VALUES (1798609627396664);
INSERT INTO released.objdb_visible VALUES (1798609627402807);
INSERT INTO released.objdb_visible VALUES (1798609627410930);
INSERT INTO released.objdb_visible VALUES (1798609627413675);


--
-- Data for Name: objdb_voided; Type: TABLE DATA; Schema: released; Owner: -
--



--
-- Name: objdb_oids; Type: SEQUENCE SET; Schema: released; Owner: -
--

SELECT pg_catalog.setval('released.objdb_oids', 515, true);


--
-- Name: objdb_commits objdb_commits_pkey; Type: CONSTRAINT; Schema: released; Owner: -
--

ALTER TABLE ONLY released.objdb_commits
    ADD CONSTRAINT objdb_commits_pkey PRIMARY KEY (id);


--
-- Name: objdb_journal objdb_journal_pkey; Type: CONSTRAINT; Schema: released; Owner: -
--

ALTER TABLE ONLY released.objdb_journal
    ADD CONSTRAINT objdb_journal_pkey PRIMARY KEY ("position");


--
-- Name: objdb_records objdb_records_pkey; Type: CONSTRAINT; Schema: released; Owner: -
--

ALTER TABLE ONLY released.objdb_records
    ADD CONSTRAINT objdb_records_pkey PRIMARY KEY (oid, commit_id);


--
-- Name: objdb_voided objdb_voided_pkey; Type: CONSTRAINT; Schema: released; Owner: -
--

ALTER TABLE ONLY released.objdb_voided
    ADD CONSTRAINT objdb_voided_pkey PRIMARY KEY (token);


--
-- Name: objdb_visible_id; Type: INDEX; Schema: released; Owner: -
--

CREATE INDEX objdb_visible_id ON released.objdb_visible USING btree (id);


--
-- PostgreSQL database dump complete
--


