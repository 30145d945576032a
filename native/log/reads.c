/* Reading records as of a commit, and the commits themselves. */
#include "internal.h"

enum { BATCH = 64 << 10, SHORT_WALK = 16 };

static const uint64_t COMMITS = UINT64_MAX; /* no oid, which has at most 63 bits */

static int lock_for(odb_log *log, const odb_cursor *cursor)
{
    pthread_mutex_t *mutex = &log->mutex;
    int failed = cursor->nonblocking ? pthread_mutex_trylock(mutex) : pthread_mutex_lock(mutex);
    return failed ? -EAGAIN : ODB_OK;
}

/* The cursor keeps what it has read of whole commits, which never changes, and drops what it read
 * past them, where a commit may stand by now. The caller holds the mutex. */
static void aim(odb_log *log, odb_cursor *cursor)
{
    if (cursor->log_serial != log->serial)
        odb_cursor_aim(cursor, log->fd, log->salt);
    odb_cursor_forget(cursor, cursor->final_until);
    cursor->log_serial = log->serial;
    cursor->final_until = log->tip.end;
}

/* Make the cursor ready to read this log, up to the tip that is returned. */
static int aim_at_tip(odb_log *log, odb_cursor *cursor, odb_tip *tip)
{
    TRY(lock_for(log, cursor));
    *tip = log->tip;
    aim(log, cursor);
    pthread_mutex_unlock(&log->mutex);
    return ODB_OK;
}

/* Go back from `offset` to the first entry whose id is at most `at`. The chain is that of the
 * commits, or else that of the records of the oid which is its name. */
static int walk_back(odb_log *log, odb_cursor *cursor, uint64_t name, uint64_t offset, uint64_t at)
{
    const odb_entry *entry = &cursor->entry;
    for (unsigned steps = 1; offset; steps++) {
        TRY(odb_cursor_read(cursor, offset));
        if (name == COMMITS ? entry->type != ODB_COMMIT
                            : entry->type != ODB_RECORD || entry->oid != name)
            return odb_damaged(offset);
        if (entry->id <= at)
            return ODB_OK;
        offset = entry->previous;
        if (steps % SHORT_WALK == 0 && !lock_for(log, cursor)) {
            offset = odb_take_shortcut(log, name, entry, at);
            pthread_mutex_unlock(&log->mutex);
        }
    }
    return ODB_MISSING;
}

/* Read the object's record as of a commit. */
int odb_read_record(odb_log *log, odb_cursor *cursor, uint64_t oid, uint64_t at)
{
    uint64_t offset = 0;
    TRY(lock_for(log, cursor));
    aim(log, cursor);
    const odb_page *page = cursor->nonblocking ? odb_index_find(&log->index, oid) : NULL;
    int status = page && page->stored_at ? -EAGAIN : odb_log_get(log, oid, &offset);
    pthread_mutex_unlock(&log->mutex);
    return status ? status : walk_back(log, cursor, oid, offset, at);
}

/* Read the last commit whose id is at most `at`. */
int odb_log_find_commit(odb_log *log, odb_cursor *cursor, uint64_t at)
{
    odb_tip tip;
    odb_log_tip(log, &tip);
    odb_cursor_aim(cursor, log->fd, log->salt);
    return walk_back(log, cursor, COMMITS, tip.commit_at, at);
}

static int add_commit(odb_buffer *found, const odb_entry *commit)
{
    TRY(odb_buffer_add(found, commit, sizeof *commit));
    for (int i = 0; i < 3; i++)
        TRY(odb_buffer_add(found, commit->part[i], commit->size[i]));
    return ODB_OK;
}

/* Collect a batch of commits, backwards from `offset`, or from the newest if that is 0. Each is
 * an odb_entry followed by its three parts. `next` is where the next batch starts, or 0. */
static int read_commits(odb_log *log, odb_cursor *cursor, uint64_t offset, uint64_t since,
                        uint64_t until, odb_buffer *found, uint64_t *next)
{
    const odb_entry *commit = &cursor->entry;
    odb_tip tip;
    found->size = 0;
    TRY(aim_at_tip(log, cursor, &tip));
    if (!offset && tip.id > until) {
        int status = walk_back(log, cursor, COMMITS, tip.commit_at, until);
        *next = 0;
        if (status)
            return status == ODB_MISSING ? ODB_OK : status;
        offset = commit->offset;
    }
    for (*next = offset ? offset : tip.commit_at; *next && found->size < BATCH;
         *next = commit->parent > since ? commit->previous : 0) {
        TRY(odb_cursor_read(cursor, *next));
        if (commit->type != ODB_COMMIT)
            return odb_damaged(*next);
        if (commit->id > since && commit->id <= until)
            TRY(add_commit(found, commit));
    }
    return ODB_OK;
}

/* Collect the write sets after `since` and up to `until`, newest first, each after its size. It
 * collects nothing unless all are in memory. */
static int read_write_sets(odb_log *log, odb_cursor *cursor, uint64_t since, uint64_t until,
                           odb_buffer *found)
{
    odb_entry commit;
    int status = ODB_OK;
    found->size = 0;
    TRY(lock_for(log, cursor));
    for (uint64_t back = 0; !status && until > since; back++) {
        int is_here = odb_recall(&log->recent, back, &commit);
        if (commit.id > until)
            continue;
        if (!is_here || commit.id != until)
            break;
        status = odb_buffer_add(found, &commit.size[0], sizeof commit.size[0]);
        status = status ? status : odb_buffer_add(found, commit.part[0], commit.size[0]);
        until = commit.parent;
    }
    pthread_mutex_unlock(&log->mutex);
    if (until != since)
        found->size = 0;
    return status;
}

uintptr_t odb_functions_address(void)
{
    static const odb_log_functions functions = {
        .cursor_new = odb_cursor_new,
        .cursor_free = odb_cursor_free,
        .buffer_free = odb_buffer_free,
        .read_record = odb_read_record,
        .read_commits = read_commits,
        .read_write_sets = read_write_sets,
        .commit = odb_commit,
    };
    return (uintptr_t)&functions;
}
