/* Writing a new log that nobody else has open yet: a new database, a backup, a compacted copy. */
#include "internal.h"

/* On success the log owns the descriptor. */
int odb_build_begin(int fd, uint64_t salt, odb_log **log)
{
    TRY(odb_header_write(fd, salt));
    TRY(odb_log_new(fd, salt, log));
    (*log)->writer = odb_writer_at(fd, salt, ODB_HEADER_SIZE);
    return ODB_OK;
}

/* Append a record or a commit, filling in all that points at other entries. */
int odb_build_entry(odb_log *log, odb_entry *entry)
{
    if (entry->size[0] % 8)
        return -EINVAL;
    if (entry->type == ODB_RECORD) {
        TRY(odb_log_get(log, entry->oid, &entry->previous));
        TRY(odb_entry_put(&log->writer, entry));
        log->uncommitted++;
        return odb_log_set(log, entry->oid, entry->offset);
    }
    if (entry->id <= log->tip.id)
        return -EINVAL;
    entry->parent = log->tip.id;
    entry->previous = log->tip.commit_at;
    entry->flushed = entry->id; /* nobody sees the file before all of it is flushed */
    entry->records = log->uncommitted;
    TRY(odb_entry_put(&log->writer, entry));
    log->uncommitted = 0;
    odb_tip_advance(&log->tip, entry, odb_writer_end(&log->writer));
    return ODB_OK;
}

int odb_build_put(odb_log *log, int type, uint64_t id, uint64_t oid, const char *part0,
                  size_t size0, const char *part1, size_t size1, const char *part2, size_t size2)
{
    odb_entry entry = {.type = type, .id = id, .oid = oid, .part = {part0, part1, part2},
                       .size = {size0, size1, size2}};
    return odb_build_entry(log, &entry);
}

/* Seal and flush what has been built. More may follow. */
int odb_build_seal(odb_log *log, uint64_t next_oid, uint64_t keep_history, uint64_t surveyed)
{
    if (log->uncommitted || !log->tip.id)
        return -EINVAL;
    odb_entry seal = {.type = ODB_SEAL, .next_oid = MOST(next_oid, log->tip.next_oid),
                      .keep_history = keep_history, .surveyed = surveyed};
    TRY(odb_entry_put(&log->writer, &seal));
    TRY(odb_writer_drain(&log->writer));
    odb_buffer_free(&log->writer.buffer);
    odb_tip_advance(&log->tip, &seal, log->writer.at);
    return odb_flush(log->fd);
}
