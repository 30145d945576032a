/* Making the shared memory agree with the log: at the first open, after a writer died or failed
 * under the lock, and when compaction puts a new log in place. The caller holds the lock. */
#include "internal.h"

enum { CHUNK = 256 << 10 };

/* Every other handle opens the log afresh: it may be a new file, or have lost commits that they
 * indexed. Flush waiters read `generation` before `flushed`, and readers read it after `visible`
 * or `appended`, so these are stored the other way round. */
void odb_publish_log(odb_shared *shared, odb_log *log)
{
    const odb_tip *tip = &log->tip;
    STORE(shared->flushed, tip->id);
    STORE(shared->salt, log->salt);
    ADD(shared->generation, 1);
    log->generation = LOAD(shared->generation);
    STORE(shared->end, tip->end);
    STORE(shared->allocated, tip->end);
    STORE(shared->keep_history, tip->keep_history);
    STORE(shared->surveyed, tip->surveyed);
    STORE(shared->checkpointed, log->checkpoint_end);
    odb_raise_mark(&shared->next_oid, tip->next_oid);
    STORE(shared->must_flush, tip->id);
    STORE(shared->appended, tip->id);
    STORE(shared->visible, tip->id);
    STORE(shared->unfinished, 0);
    odb_event_notify(&shared->flush_done);
}

/* Count up to the last byte after the tip that is not preallocated room, and cut them all off,
 * so that none can come back to life behind later commits. */
static int drop_tail(odb_log *log, char *chunk, uint64_t *dropped)
{
    size_t got = CHUNK;
    uint64_t offset = log->tip.end;
    for (; got == CHUNK; offset += got) {
        TRY(odb_read(log->fd, chunk, CHUNK, offset, &got));
        if (!got || (!chunk[0] && !memcmp(chunk, chunk + 1, got - 1)))
            continue;
        size_t used = got;
        while (!chunk[used - 1])
            used--;
        *dropped = offset + used - log->tip.end;
    }
    return offset > log->tip.end ? odb_truncate(log->fd, log->tip.end) : ODB_OK;
}

/* What no later entry vouches for may be in the page cache alone, marked clean by a failed
 * flush. Writing the same bytes again puts them in reach of the next flush. */
static int rewrite_unconfirmed(odb_log *log, uint64_t flushed, odb_cursor *cursor, char *chunk)
{
    uint64_t offset = log->tip.seal_at;
    if (offset < log->tip.commit_at) {
        int status = odb_log_find_commit(log, cursor, MOST(flushed, log->tip.flushed));
        if (status && status != ODB_MISSING)
            return status;
        offset = status ? ODB_HEADER_SIZE : cursor->next;
    }
    for (size_t got; offset < log->tip.end; offset += got) {
        TRY(odb_read(log->fd, chunk, LEAST(CHUNK, log->tip.end - offset), offset, &got));
        if (!got)
            return odb_damaged(offset);
        TRY(odb_write(log->fd, chunk, got, offset));
    }
    return ODB_OK;
}

static int recover(odb_session *session, odb_log *log, int directory_fd, uint64_t *dropped)
{
    odb_shared *shared = session->shared;
    uint64_t failures = LOAD(shared->failures);
    STORE(shared->unfinished, 1);
    TRY(odb_log_scan(log, 1));
    if (log->tip.id < LOAD(shared->flushed))
        return odb_damaged(log->tip.end);

    odb_cursor cursor = {0};
    char *chunk = malloc(CHUNK);
    int status = chunk ? drop_tail(log, chunk, dropped) : -ENOMEM;
    if (!status)
        status = rewrite_unconfirmed(log, LOAD(shared->flushed), &cursor, chunk);
    odb_cursor_clear(&cursor);
    free(chunk);
    TRY(status);

    TRY(odb_flush_now(session, log));
    /* Whoever created or renamed the file may have died before this. */
    if (directory_fd >= 0 && (status = odb_flush_directory(directory_fd)))
        return odb_stop_writers(shared, status);
    if (LOAD(shared->failures) != failures)
        return ODB_STOPPED;
    odb_publish_log(shared, log);
    if (failures & 1)
        ADD(shared->failures, 1);
    return ODB_OK;
}

/* Keep every whole commit, drop a torn tail, and make the result durable and visible. */
int odb_recover(odb_session *session, odb_log *log, int directory_fd, uint64_t *dropped)
{
    *dropped = 0;
    TRY(odb_enter(session));
    int status = recover(session, log, directory_fd, dropped);
    odb_leave(session);
    return status;
}

static int switch_logs(odb_shared *shared, odb_log *log, const char *source, const char *target,
                       int directory_fd)
{
    STORE(shared->unfinished, 1);
    if (directory_fd >= 0) {
        TRY(odb_rename(source, target, 1));
        int status = odb_flush_directory(directory_fd);
        if (status)
            return odb_stop_writers(shared, status);
    }
    odb_publish_log(shared, log);
    return ODB_OK;
}

/* Put a flushed copy in place of the log. A log in memory has no directory, and passes -1. */
int odb_switch(odb_session *session, odb_log *log, const char *source, const char *target,
               int directory_fd)
{
    TRY(odb_enter(session));
    int status = switch_logs(session->shared, log, source, target, directory_fd);
    odb_leave(session);
    return status;
}
