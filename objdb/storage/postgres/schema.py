"""The tables and locks. Any change is a new format version; docs/postgresql.md describes them."""

FORMAT_VERSION = 2
OID_BLOCK = 256
LAST = 2**63 - 1  # no commit's id is greater

# The second halves of the keys of the advisory locks. A pin adds its generation to PINS.
COMMIT_LOCK, COMPACTION_LOCK, CREATION_LOCK, PINS = range(4)
JOURNAL_LOCK, COMMIT_LISTENERS, JOURNAL_LISTENERS, SPARING = range(-1, -5, -1)

NOW = "(extract(epoch FROM clock_timestamp()) * 1000000)::bigint"
# Also for compaction. A stronger setting than `on` is left as it is.
BE_DURABLE = """set_config('synchronous_commit', 'on', true)
    WHERE current_setting('synchronous_commit') = 'off'"""
# Only a warning tells that a commit has stopped waiting for its synchronous standby.
HEAR_WARNINGS = "set_config('client_min_messages', 'warning', true)"

VISIBLE = "(SELECT max(id) FROM {s}.objdb_visible)"
JOURNAL_POSITION = """coalesce((
    SELECT CASE WHEN length(entries) > 0 THEN position END FROM {s}.objdb_journal
    ORDER BY position DESC LIMIT 1), 0)"""

# The functions refuse a transaction that has not declared this, as no client of release 1 does.
# It is not set for the session, which a pooler would pass on to its other clients.
CLIENT_FORMAT = "objdb.client_format"
DECLARE_FORMAT = f"set_config('{CLIENT_FORMAT}', '{FORMAT_VERSION}', true)"
# As a statement's WHERE clause, which the server then evaluates once, before all else.
FORMAT_DECLARED = f"(SELECT {DECLARE_FORMAT}) IS NOT NULL"

TABLES = f"""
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
# What format 2 adds. A subscriber may have been given the tables already.
ADDED_TABLES = """
CREATE TABLE IF NOT EXISTS {s}.objdb_visible (
    id bigint NOT NULL  -- this commit and all before it. No key, so that no insert waits
);
CREATE INDEX IF NOT EXISTS objdb_visible_id ON {s}.objdb_visible (id);
ALTER TABLE {s}.objdb_visible REPLICA IDENTITY FULL;
CREATE UNLOGGED TABLE IF NOT EXISTS {s}.objdb_journal (
    position bigint PRIMARY KEY,
    first bigint NOT NULL,  -- the position at which the journal was last replaced
    entries bytea NOT NULL  -- empty only in the row that stands for an empty journal
);
ALTER TABLE {s}.objdb_journal ALTER entries SET STORAGE EXTERNAL
"""
SHOW_ALL = """
    INSERT INTO {s}.objdb_visible SELECT id FROM {s}.objdb_commits ORDER BY id DESC LIMIT 1
"""
