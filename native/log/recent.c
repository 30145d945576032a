/* The write sets of the last commits, in memory, so that validation and the caches need no read.
 * The caller holds the log's mutex. */
#include "internal.h"

void odb_remember(odb_log *log, const odb_entry *commit)
{
    odb_recent *recent = &log->recent;
    size_t size = commit->size[0], room = sizeof recent->oids - recent->bytes % sizeof recent->oids;
    odb_recent_commit *kept = &recent->commits[recent->count++ % ODB_RECENT_COMMITS];
    STORE(log->far_behind, kept->id);
    if (size > room && size <= sizeof recent->oids / 4) /* a write set stays in one piece */
        recent->bytes += room;
    *kept = (odb_recent_commit){commit->id, commit->parent, commit->previous, recent->bytes, size};
    if (size && size <= sizeof recent->oids / 4) {
        memcpy(recent->oids + recent->bytes % sizeof recent->oids, commit->part[0], size);
        recent->bytes += size;
    }
}

/* The commit that is so many before the newest, without its note and detail. Returns whether it is
 * still here. Even if it is not, its id is set where that is known, and is else 0. */
int odb_recall(const odb_recent *recent, uint64_t back, odb_entry *commit)
{
    commit->id = 0;
    if (back >= LEAST(recent->count, (uint64_t)ODB_RECENT_COMMITS))
        return 0;
    const odb_recent_commit *kept = &recent->commits[(recent->count - 1 - back) % ODB_RECENT_COMMITS];
    *commit = (odb_entry){.type = ODB_COMMIT, .id = kept->id, .parent = kept->parent,
                          .previous = kept->previous, .size = {kept->size},
                          .part = {recent->oids + kept->start % sizeof recent->oids}};
    return kept->size <= sizeof recent->oids / 4 && recent->bytes - kept->start <= sizeof recent->oids;
}
