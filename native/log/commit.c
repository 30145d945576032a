/* The critical section (lock, validate the rest, append, unlock) and the wait for the flush. */
#include "internal.h"

#include <time.h>

enum { MIN_GROWTH = 64 << 10, MAX_GROWTH = 1 << 20 };

/* A record's oid, and the offset of its previous version; once it is written, its own. */
typedef struct {
    uint64_t oid, offset;
} placement;

typedef struct {
    int flags;
    uint64_t since, locks_seen;
    odb_span reads; /* sorted oids */
    odb_span note, detail;
    odb_changes changes;
    placement *placements;
    size_t count;
    char *write_set; /* sorted oids */
    /* Noted in the critical section: */
    uint64_t id, parent, missing, failures, must_flush;
    int low_on_space;
} proposal;

static int compare_oids(const void *a, const void *b)
{
    return memcmp(a, b, 8);
}

static int contains(const char *sorted, size_t count, const char *oid)
{
    return count && bsearch(oid, sorted, count, 8, compare_oids);
}

/* List the records' oids, before any lock is taken. */
static int unpack(proposal *tx)
{
    tx->placements = malloc(tx->count * sizeof(placement) + 1);
    tx->write_set = malloc(tx->count * 8 + 1);
    if (!tx->placements || !tx->write_set)
        return -ENOMEM;
    odb_changes_rewind(&tx->changes);
    for (size_t i = 0; i < tx->count; i++) {
        odb_change head;
        odb_entry record;
        TRY(odb_changes_next(&tx->changes, &head, &record));
        tx->placements[i].oid = record.oid;
        memcpy(tx->write_set + 8 * i, head.oid, 8);
    }
    qsort(tx->write_set, tx->count, 8, compare_oids);
    return ODB_OK;
}

static int catch_up(odb_shared *shared, odb_log *log)
{
    if (LOAD(shared->failures) & 1) /* odd from a failed flush until its recovery */
        return ODB_STOPPED;
    if (LOAD(shared->unfinished))
        return ODB_UNFINISHED;
    if (LOAD(shared->generation) != log->generation)
        return ODB_STALE;
    return odb_log_replay(log, 0, LOAD(shared->end));
}

/* What looks like damage may be a log that was overwritten. */
static int unless_moved(odb_session *session, odb_log *log, int status)
{
    int moved = !status || status == ODB_DAMAGED ? odb_check_in_place(session, log) : ODB_OK;
    return moved ? moved : status;
}

/* Bring the log up to all that was appended. The caller holds the commit lock. */
int odb_catch_up(odb_session *session, odb_log *log)
{
    pthread_mutex_lock(&log->mutex);
    int status = catch_up(session->shared, log);
    pthread_mutex_unlock(&log->mutex);
    return unless_moved(session, log, status);
}

/* Kung and Robinson's test, against the commits that pre-validation has not seen. */
static int validate(odb_session *session, odb_log *log, const proposal *tx)
{
    odb_entry commit = {.parent = log->tip.id, .previous = log->tip.commit_at};
    for (uint64_t back = 0; commit.parent > tx->since; back++) {
        uint64_t id = commit.parent, offset = commit.previous;
        if (tx->flags & ODB_READ_ALL || id == log->tip.oldest)
            return ODB_CONFLICT;
        if (!odb_recall(&log->recent, back, &commit) || commit.id != id) {
            TRY(odb_cursor_read(&log->cursor, offset));
            if ((commit = log->cursor.entry).type != ODB_COMMIT)
                return odb_damaged(offset);
        }
        session->validated++;
        for (size_t at = 0; at < commit.size[0]; at += 8) /* its first part is its write set */
            if (contains(tx->reads.data, tx->reads.size / 8, commit.part[0] + at))
                return ODB_CONFLICT;
    }
    return commit.parent == tx->since ? ODB_OK : ODB_CONFLICT;
}

/* Point each record at its previous version, and refuse what compaction has collected. */
static int link_versions(odb_log *log, proposal *tx)
{
    odb_changes_rewind(&tx->changes);
    for (size_t i = 0; i < tx->count; i++) {
        odb_change head;
        odb_entry record;
        uint64_t *slot, offset;
        TRY(odb_changes_next(&tx->changes, &head, &record));
        tx->missing = record.oid; /* reported if the look-up finds nothing */
        TRY(odb_log_slot(log, record.oid, &slot));
        tx->placements[i].offset = *slot;
        if (!*slot && !head.is_new)
            return ODB_MISSING;
        for (size_t at = 0; at < record.size[0]; at += 8) {
            const char *reference = record.part[0] + at;
            tx->missing = odb_oid_number(reference);
            TRY(odb_log_get(log, tx->missing, &offset));
            if (!offset && !contains(tx->write_set, tx->count, reference))
                return ODB_MISSING;
        }
    }
    return ODB_OK;
}

static int check_proposal(odb_session *session, odb_log *log, proposal *tx)
{
    pthread_mutex_lock(&log->mutex);
    int status = catch_up(session->shared, log);
    if (!status)
        status = validate(session, log, tx);
    if (!status)
        status = link_versions(log, tx);
    pthread_mutex_unlock(&log->mutex);
    return unless_moved(session, log, status);
}

/* The time in microseconds, unless the clock has stepped back. */
static uint64_t next_commit_id(uint64_t last)
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return MOST((uint64_t)now.tv_sec * 1000000 + (uint64_t)now.tv_nsec / 1000, last + 1);
}

/* Write zeros ahead, so that a flush seldom has to record new blocks or a new size. Returns
 * whether space is low: a compaction must start while there is still some for its copy. */
static int preallocate(odb_shared *shared, int fd, uint64_t end)
{
    static char zeros[MIN_GROWTH];
    if (end <= shared->allocated)
        return 0;
    uint64_t goal = end + LEAST(MOST(end / 8, MIN_GROWTH), MAX_GROWTH);
    /* This commit is written already, so a full disk must not fail it. */
    for (size_t size; end < goal; end += size) {
        size = sizeof zeros - end % sizeof zeros;
        if (odb_write(fd, zeros, size, end))
            break;
    }
    shared->allocated = end;
    return end < goal || odb_free_space(fd) < LEAST(end, 4 * odb_compaction_step);
}

static int write_entries(odb_writer *writer, proposal *tx, odb_entry *last)
{
    odb_changes_rewind(&tx->changes);
    for (size_t i = 0; i < tx->count; i++) {
        odb_change head;
        odb_entry record;
        TRY(odb_changes_next(&tx->changes, &head, &record));
        record.id = last->id;
        record.previous = tx->placements[i].offset;
        TRY(odb_entry_put(writer, &record));
        tx->placements[i].offset = record.offset;
    }
    TRY(odb_entry_put(writer, last));
    return odb_writer_drain(writer);
}

/* Append the records and the entry that ends them. `unfinished` stays set, so that the next
 * holder of the lock recovers if we fail or die before the caller clears it. */
static int append(odb_shared *shared, odb_log *log, proposal *tx, odb_entry *last)
{
    odb_writer writer = odb_writer_at(log->fd, log->salt, log->tip.end);
    STORE(shared->unfinished, 1);
    int status = write_entries(&writer, tx, last);
    odb_buffer_free(&writer.buffer);
    if (status) {
        odb_truncate(log->fd, log->tip.end); /* frees the space; recovery repeats it if it fails */
        return status;
    }
    pthread_mutex_lock(&log->mutex);
    for (size_t i = 0; i < tx->count; i++)
        odb_log_set(log, tx->placements[i].oid, tx->placements[i].offset);
    if (last->type == ODB_COMMIT)
        odb_remember(log, last);
    odb_tip_advance(&log->tip, last, writer.at);
    /* Under the mutex, so that a checkpoint never covers a commit that cannot be flushed yet. */
    if (tx->flags & ODB_SYNC)
        STORE(shared->must_flush, log->tip.id);
    STORE(shared->appended, log->tip.id);
    STORE(shared->end, writer.at);
    pthread_mutex_unlock(&log->mutex);
    return ODB_OK;
}

static int critical_section(odb_session *session, odb_log *log, proposal *tx)
{
    odb_shared *shared = session->shared;
    tx->failures = LOAD(shared->failures);
    TRY(check_proposal(session, log, tx));
    /* Whoever is granted a lock after this test passes through the commit lock before it reads. */
    uint64_t locks = odb_journal_position(shared);
    if (locks && locks != tx->locks_seen && !(tx->flags & ODB_PAST_LOCKS))
        return ODB_LOCKED;
    if (tx->flags & ODB_VOTE_ONLY)
        return ODB_OK;
    odb_entry commit = {
        .type = ODB_COMMIT,
        .id = next_commit_id(log->tip.id),
        .parent = log->tip.id,
        .previous = log->tip.commit_at,
        .flushed = LOAD(shared->flushed),
        .records = tx->count,
        .part = {tx->write_set, tx->note.data, tx->detail.data},
        .size = {tx->count * 8, tx->note.size, tx->detail.size},
    };
    TRY(append(shared, log, tx, &commit));
    if (tx->flags & ODB_AHEAD) /* the next one would only overwrite the zeros */
        shared->allocated = MOST(shared->allocated, log->tip.end);
    else
        tx->low_on_space = preallocate(shared, log->fd, log->tip.end);
    STORE(shared->unfinished, 0);
    tx->must_flush = LOAD(shared->must_flush);
    tx->id = commit.id;
    tx->parent = commit.parent;
    return ODB_OK;
}

/* A compaction renames too, but its copy has every commit. It sets `unfinished` before that, and
 * clears it after changing `generation`, so they are read in this order. */
static int moved_meanwhile(odb_session *session, odb_log *log)
{
    return odb_check_name(session, log) == ODB_MOVED && !LOAD(session->shared->unfinished) &&
           LOAD(session->shared->generation) == log->generation;
}

static int commit(odb_session *session, odb_log *log, uint64_t lock, uint32_t wait_ms,
                  proposal *tx)
{
    int had_lock = odb_holds_lock(session, lock);
    if (!had_lock)
        TRY(odb_acquire(session, lock, wait_ms));
    int status = critical_section(session, log, tx);
    if (tx->id || !had_lock)
        odb_unlock(session, lock);
    if (!tx->id)
        return status;
    if (odb_await_flush(session, log, tx->must_flush, tx->failures))
        return ODB_UNKNOWN;
    odb_raise_mark(&session->shared->visible, tx->id);
    odb_announce_commit(session->shared, tx->id - tx->parent);
    return tx->flags & ODB_SYNC && moved_meanwhile(session, log) ? ODB_MOVED_LATE : ODB_OK;
}

/* `lock` names the request. One that holds the lock already keeps it, unless this appends. */
int odb_commit(odb_session *session, odb_log *log, uint64_t lock, uint32_t wait_ms, int flags,
               uint64_t since, uint64_t locks_seen, const char *reads, size_t reads_size,
               size_t count, const char *changes, size_t changes_size, int changes_fd,
               const char *note, size_t note_size, const char *detail, size_t detail_size,
               odb_outcome *outcome)
{
    proposal tx = {.flags = flags, .since = since, .locks_seen = locks_seen,
                   .reads = {reads, reads_size}, .note = {note, note_size},
                   .detail = {detail, detail_size}, .count = count,
                   .changes = {.given = {changes, changes_size}, .fd = changes_fd}};
    TRY(odb_enter(session));
    int status = unpack(&tx);
    if (!status)
        status = commit(session, log, lock, wait_ms, &tx);
    outcome->missing = tx.missing;
    if (!status && tx.id) {
        outcome->id = tx.id;
        outcome->parent = tx.parent;
        outcome->low_on_space = tx.low_on_space;
        outcome->background_due = tx.low_on_space ||
                              odb_checkpoint_due(session, log) || odb_compaction_due(session);
    }
    odb_buffer_free(&tx.changes.batch);
    free(tx.placements);
    free(tx.write_set);
    odb_leave(session);
    return status;
}

static int trim_log(odb_shared *shared, odb_log *log)
{
    if (shared->allocated <= log->tip.end)
        return ODB_OK;
    shared->allocated = log->tip.end;
    return odb_truncate(log->fd, log->tip.end);
}

/* Give back the preallocated space. The caller holds the commit lock, and has caught up. */
int odb_trim(odb_session *session, odb_log *log)
{
    TRY(odb_enter(session));
    int status = trim_log(session->shared, log);
    odb_leave(session);
    return status;
}

static int seal(odb_session *session, odb_log *log, uint64_t keep_history, int trim)
{
    odb_shared *shared = session->shared;
    uint64_t failures = LOAD(shared->failures);
    TRY(odb_catch_up(session, log));
    odb_entry entry = {.type = ODB_SEAL, .next_oid = log->tip.next_oid,
                       .keep_history = keep_history, .surveyed = LOAD(shared->surveyed)};
    if (log->tip.seal_at < log->tip.commit_at || keep_history != log->tip.keep_history ||
        entry.surveyed != log->tip.surveyed) {
        /* Recovery takes a seal as proof that all before it is on disk, so flush that first. */
        TRY(odb_await_flush(session, log, log->tip.id, failures));
        TRY(append(shared, log, &(proposal){0}, &entry));
        TRY(odb_flush_now(session, log));
        STORE(shared->keep_history, keep_history);
        STORE(shared->unfinished, 0);
    }
    return trim ? trim_log(shared, log) : ODB_OK;
}

/* End the log with a seal, unless it ends with this one already; with `trim`, also give back
 * the preallocated space. The caller holds the commit lock. */
int odb_seal(odb_session *session, odb_log *log, uint64_t keep_history, int trim)
{
    TRY(odb_enter(session));
    int status = seal(session, log, keep_history, trim);
    odb_leave(session);
    return status;
}
