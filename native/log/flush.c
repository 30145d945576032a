/* Group commit: one waiter flushes for all, in every process. */
#include "internal.h"

/* A flusher that takes longer may be dead or stopped, so a waiter then flushes by itself. */
enum { TAKEOVER_MS = 25 };

void odb_raise_mark(uint64_t *mark, uint64_t id)
{
    uint64_t seen = LOAD(*mark);
    while (seen < id &&
           !__atomic_compare_exchange_n(mark, &seen, id, 0, __ATOMIC_SEQ_CST, __ATOMIC_SEQ_CST))
        continue;
}

/* A flush is never retried: after a failed one Linux marks the pages clean. */
int odb_stop_writers(odb_shared *shared, int status)
{
    __atomic_fetch_or(&shared->failures, 1, __ATOMIC_SEQ_CST);
    errno = -status;
    return ODB_UNKNOWN;
}

/* The caller has set session->flushing. Two flushes through one descriptor must not overlap,
 * because Linux would tell only one of them about an error. */
static int flush_as_leader(odb_session *session, odb_log *log, uint64_t failures)
{
    odb_shared *shared = session->shared;
    STORE(shared->flushing, 1);
    /* Read before the generation: if that still matches, this commit is in our file. */
    uint64_t target = LOAD(shared->appended);
    int status = LOAD(shared->generation) == log->generation ? odb_flush(log->fd) : ODB_STALE;
    if (status < 0) {
        odb_stop_writers(shared, status);
    } else if (!status && LOAD(shared->failures) == failures) {
        session->flushes++;
        odb_raise_mark(&shared->flushed, target);
        odb_raise_mark(&shared->visible, target);
    }
    STORE(shared->flushing, 0);
    STORE(session->flushing, 0);
    odb_event_notify(&shared->flush_done);
    return status < 0 ? odb_stop_writers(shared, status) : status;
}

/* Return once that commit is on disk. `failures` is the count from when it was appended. */
int odb_await_flush(odb_session *session, odb_log *log, uint64_t id, uint64_t failures)
{
    odb_shared *shared = session->shared;
    for (int timed_out = 0;;) {
        uint32_t sequence = LOAD(shared->flush_done.sequence);
        int flushed = LOAD(shared->flushed) >= id;
        if (LOAD(shared->failures) != failures) {
            errno = EIO;
            return ODB_UNKNOWN;
        }
        if (flushed)
            return ODB_OK;
        if ((timed_out || !LOAD(shared->flushing)) && !SWAP(session->flushing, 1)) {
            int status = flush_as_leader(session, log, failures);
            if (status && !(status == ODB_STALE && LOAD(shared->flushed) >= id))
                return status;
        } else {
            timed_out = odb_event_wait(&shared->flush_done, sequence, TAKEOVER_MS) == ETIMEDOUT;
        }
    }
}

/* Make an appended commit durable and visible, whoever appended it. */
int odb_flush_until(odb_session *session, odb_log *log, uint64_t id)
{
    uint64_t failures = LOAD(session->shared->failures);
    if (failures & 1)
        return ODB_STOPPED;
    if (id > LOAD(session->shared->appended))
        return ODB_MISSING;
    TRY(odb_enter(session));
    int status = odb_await_flush(session, log, id, failures);
    if (!status) {
        odb_raise_mark(&session->shared->visible, id);
        odb_announce_commit(session->shared, UINT64_MAX);
    }
    odb_leave(session);
    return status == ODB_UNKNOWN ? ODB_STOPPED : status;
}

/* Flush whatever was written, commit or not. The caller holds the commit lock. */
int odb_flush_now(odb_session *session, odb_log *log)
{
    odb_shared *shared = session->shared;
    for (;;) {
        uint32_t sequence = LOAD(shared->flush_done.sequence);
        if (!SWAP(session->flushing, 1))
            break;
        odb_event_wait(&shared->flush_done, sequence, TAKEOVER_MS);
    }
    int status = odb_flush(log->fd);
    if (status)
        odb_stop_writers(shared, status);
    STORE(session->flushing, 0);
    odb_event_notify(&shared->flush_done);
    return status ? odb_stop_writers(shared, status) : ODB_OK;
}
