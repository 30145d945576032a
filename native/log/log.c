/* One open log file: its index, and redo-only replay into that index. */
#include "internal.h"

#include <sys/stat.h>
#include <unistd.h>

typedef struct {
    uint64_t oid, offset;
} redo;

int odb_log_new(int fd, uint64_t salt, odb_log **result)
{
    struct stat about;
    if (fstat(fd, &about))
        return -errno;
    TRY(odb_make_private(fd));
    odb_log *log = *result = calloc(1, sizeof *log);
    if (!log)
        return -ENOMEM;
    static uint64_t opened;
    log->serial = ADD(opened, 1) + 1;
    log->fd = fd;
    log->format_version = ODB_FORMAT_VERSION;
    log->device = about.st_dev;
    log->inode = about.st_ino;
    log->forks = odb_forks;
    log->salt = salt;
    log->tip.end = ODB_HEADER_SIZE;
    log->checkpoint_fd = -1;
    pthread_mutex_init(&log->mutex, NULL);
    return ODB_OK;
}

/* On success the log owns the descriptor. */
int odb_log_open(int fd, odb_log **log)
{
    uint64_t salts[2];
    uint32_t version;
    TRY(odb_header_read(fd, salts, &version));
    TRY(odb_log_new(fd, salts[0], log));
    (*log)->format_version = version;
    return ODB_OK;
}

/* Let go of the files, once no thread can write to them. One that still reads gets an error: if
 * the number has gone to another file by then, the checksums fail. */
void odb_log_close(odb_log *log)
{
    STORE(log->closed, 1);
    int fd = SWAP(log->fd, -1), checkpoint_fd = SWAP(log->checkpoint_fd, -1);
    if (fd >= 0)
        odb_close_private(fd);
    if (checkpoint_fd >= 0)
        odb_close_private(checkpoint_fd);
}

void odb_log_free(odb_log *log)
{
    odb_log_close(log);
    if (log->forks != odb_forks)
        return; /* a thread of the parent may have been changing the memory */
    odb_index_free(&log->index);
    odb_free_shortcuts(log);
    odb_cursor_clear(&log->cursor);
    odb_buffer_free(&log->writer.buffer);
    pthread_mutex_destroy(&log->mutex);
    free(log);
}

void odb_log_tip(odb_log *log, odb_tip *tip)
{
    pthread_mutex_lock(&log->mutex);
    *tip = log->tip;
    pthread_mutex_unlock(&log->mutex);
}

uint64_t odb_log_index_bytes(odb_log *log)
{
    return LOAD(log->index.count) * ODB_SLOTS * sizeof(uint64_t) +
           LOAD(log->index.capacity) * sizeof(odb_page);
}

/* The offset of the object's newest record, or 0. */
int odb_log_get(odb_log *log, uint64_t oid, uint64_t *offset)
{
    odb_page *page = odb_index_find(&log->index, oid);
    if (page)
        TRY(odb_checkpoint_fetch(log, page));
    *offset = page && page->slots ? page->slots[oid % ODB_SLOTS] : 0;
    return ODB_OK;
}

/* Once this has succeeded for an oid, odb_log_set cannot fail for it. */
int odb_log_slot(odb_log *log, uint64_t oid, uint64_t **slot)
{
    odb_page *page = odb_index_add(&log->index, oid);
    if (page)
        TRY(odb_checkpoint_fetch(log, page));
    if (!odb_page_slots(page))
        return -ENOMEM;
    *slot = &page->slots[oid % ODB_SLOTS];
    return ODB_OK;
}

int odb_log_set(odb_log *log, uint64_t oid, uint64_t offset)
{
    uint64_t *slot;
    TRY(odb_log_slot(log, oid, &slot));
    *slot = offset;
    log->tip.next_oid = MOST(log->tip.next_oid, oid + 1);
    return ODB_OK;
}

/* Take in a commit or a seal. */
void odb_tip_advance(odb_tip *tip, const odb_entry *entry, uint64_t end)
{
    tip->end = end;
    if (entry->type == ODB_SEAL) {
        tip->seal_at = entry->offset;
        tip->flushed = tip->id;
        tip->next_oid = MOST(tip->next_oid, entry->next_oid);
        tip->keep_history = entry->keep_history;
        tip->surveyed = entry->surveyed;
    } else {
        tip->commit_at = entry->offset;
        tip->flushed = MOST(tip->flushed, entry->flushed);
        if (!tip->oldest)
            tip->oldest = entry->id;
        STORE(tip->id, entry->id);
    }
}

static int follows(const odb_tip *tip, const odb_entry *entry, size_t records)
{
    if (entry->type == ODB_SEAL)
        return !records && tip->id;
    return entry->records == records && entry->parent == tip->id && entry->id > tip->id &&
           entry->previous == tip->commit_at;
}

/* Replay the next commit or seal. No record enters the index before its commit is seen whole. */
static int replay_one(odb_log *log, odb_buffer *pending)
{
    odb_cursor *cursor = &log->cursor;
    const odb_entry *entry = &cursor->entry;
    pending->size = 0;
    for (uint64_t offset = log->tip.end;; offset = cursor->next) {
        TRY(odb_cursor_read(cursor, offset));
        if (entry->type != ODB_RECORD)
            break;
        TRY(odb_buffer_add(pending, &(redo){entry->oid, entry->offset}, sizeof(redo)));
    }
    const redo *records = (const redo *)pending->data;
    size_t count = pending->size / sizeof(redo);
    if (!follows(&log->tip, entry, count))
        return odb_damaged(entry->offset);
    uint64_t *slot;
    for (size_t i = 0; i < count; i++)
        TRY(odb_log_slot(log, records[i].oid, &slot));
    for (size_t i = 0; i < count; i++)
        odb_log_set(log, records[i].oid, records[i].offset);
    if (entry->type == ODB_COMMIT)
        odb_remember(log, entry);
    odb_tip_advance(&log->tip, entry, cursor->next);
    return ODB_OK;
}

/* Replay until the tip has reached both that commit id and that offset. */
int odb_log_replay(odb_log *log, uint64_t id, uint64_t end)
{
    odb_buffer pending = {0};
    int status = ODB_OK;
    odb_cursor_aim(&log->cursor, log->fd, log->salt);
    while (!status && (log->tip.id < id || log->tip.end < end))
        status = replay_one(log, &pending);
    odb_buffer_free(&pending);
    return status;
}

int odb_log_follow(odb_log *log, uint64_t id)
{
    pthread_mutex_lock(&log->mutex);
    int status = odb_log_replay(log, id, 0);
    pthread_mutex_unlock(&log->mutex);
    return status;
}

/* ODB_OK if some entry past the tip says that the log was flushed beyond the tip. */
static int find_proof_of_flush(odb_log *log)
{
    odb_cursor *cursor = &log->cursor;
    for (uint64_t offset = log->tip.end;; offset = cursor->next) {
        TRY(odb_cursor_resync(cursor, offset));
        if (cursor->entry.type == ODB_SEAL || cursor->entry.flushed > log->tip.id)
            return ODB_OK;
    }
}

static int scan(odb_log *log, int verify_tail)
{
    /* Proof counts only if a replay begun after it gets no further: a writer may be at work. */
    for (uint64_t proven_at = 0;; proven_at = log->tip.end) {
        int status = odb_log_replay(log, UINT64_MAX, 0);
        if (status != ODB_DAMAGED || !log->tip.id || log->tip.end == proven_at)
            return status;
        if (!verify_tail)
            return ODB_OK;
        status = find_proof_of_flush(log);
        if (status)
            return status == ODB_MISSING ? ODB_OK : status;
    }
}

/* Replay every whole commit. With `verify_tail`, what follows must be a torn tail, not damage. */
int odb_log_scan(odb_log *log, int verify_tail)
{
    pthread_mutex_lock(&log->mutex);
    int status = scan(log, verify_tail);
    pthread_mutex_unlock(&log->mutex);
    return status;
}
