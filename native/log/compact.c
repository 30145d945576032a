/* Copying what is still needed into a new log: all that the root reaches as of one commit, the
 * horizon, and then every later commit whole. */
#include "internal.h"

enum { PICKLE = 0x80 }; /* the byte with which the keys in a commit's detail begin */

struct odb_copy {
    odb_log *source, *target; /* with no target, bytes are only counted */
    uint64_t horizon, bytes, enough;
    uint64_t end;        /* of the source, when counting: all from the horizon to there is kept */
    uint64_t id, offset; /* the last commit copied, and where it ends in the source */
    odb_index copied;    /* a bit for each oid */
    odb_buffer wanted;   /* oids that copied records refer to */
    odb_cursor tail, lookup;
};

static int is_copied(const odb_copy *copy, uint64_t oid)
{
    odb_page *page = odb_index_find(&copy->copied, oid / 64);
    return page && page->slots[oid / 64 % ODB_SLOTS] >> oid % 64 & 1;
}

static int copy_record(odb_copy *copy, const odb_cursor *cursor)
{
    odb_entry record = cursor->entry;
    uint64_t *bits = odb_page_slots(odb_index_add(&copy->copied, record.oid / 64));
    if (!bits)
        return -ENOMEM;
    bits[record.oid / 64 % ODB_SLOTS] |= (uint64_t)1 << record.oid % 64;
    /* Backwards, so that they come off the stack, and lie in the file, in their own order. */
    for (size_t at = record.size[0]; at; at -= 8) {
        uint64_t oid = odb_oid_number(record.part[0] + at - 8);
        if (!is_copied(copy, oid))
            TRY(odb_buffer_add(&copy->wanted, &oid, sizeof oid));
    }
    copy->bytes += cursor->next - record.offset;
    return copy->target ? odb_build_entry(copy->target, &record) : ODB_OK;
}

/* Copy whatever is referred to and not there yet, as it was at the horizon. This finds the live
 * objects, and later those that a commit has linked back in. */
static int copy_wanted(odb_copy *copy)
{
    odb_cursor *lookup = &copy->lookup;
    while (copy->wanted.size && copy->bytes < copy->enough) {
        uint64_t oid;
        copy->wanted.size -= sizeof oid;
        memcpy(&oid, copy->wanted.data + copy->wanted.size, sizeof oid);
        if (is_copied(copy, oid))
            continue;
        int status = odb_read_record(copy->source, lookup, oid, copy->horizon);
        TRY(status == ODB_MISSING ? odb_damaged(copy->offset) : status);
        TRY(copy_record(copy, lookup));
    }
    return ODB_OK;
}

static int copy_commit(odb_copy *copy)
{
    odb_entry commit = copy->tail.entry;
    TRY(copy_wanted(copy));
    copy->id = commit.id;
    return copy->target ? odb_build_entry(copy->target, &commit) : ODB_OK;
}

static int copy_base(odb_copy *copy)
{
    const uint64_t root = 0;
    TRY(odb_log_find_commit(copy->source, &copy->tail, copy->horizon));
    copy->horizon = copy->tail.entry.id;
    copy->offset = copy->tail.next;
    copy->bytes = MOST(copy->end, copy->offset) - copy->offset;
    /* Nobody validates against the oldest commit, and its keys may be ones that were deleted. */
    odb_entry *base = &copy->tail.entry;
    if (base->size[2] && memchr(base->part[2], PICKLE, base->size[2]))
        base->size[2] = 0;
    TRY(odb_buffer_add(&copy->wanted, &root, sizeof root));
    return copy_commit(copy);
}

static void clear(odb_copy *copy)
{
    odb_index_free(&copy->copied);
    odb_buffer_free(&copy->wanted);
    odb_cursor_clear(&copy->tail);
    odb_cursor_clear(&copy->lookup);
}

/* About how large a copy of the log up to `end` would be; counting stops at `enough`. */
int odb_live_bytes(odb_log *log, uint64_t horizon, uint64_t end, uint64_t enough, uint64_t *bytes)
{
    odb_copy copy = {.source = log, .horizon = horizon, .enough = enough, .end = end};
    int status = copy_base(&copy);
    *bytes = copy.bytes;
    clear(&copy);
    return status;
}

/* Copy up to the horizon. Free the copy even after a failure. */
int odb_copy_begin(odb_log *source, odb_log *target, uint64_t horizon, odb_copy **copy)
{
    if (!(*copy = malloc(sizeof **copy)))
        return -ENOMEM;
    **copy = (odb_copy){.source = source, .target = target, .horizon = horizon,
                        .enough = UINT64_MAX};
    return copy_base(*copy);
}

/* Go on to that commit, which the source has replayed. */
int odb_copy_until(odb_copy *copy, uint64_t id)
{
    odb_cursor *tail = &copy->tail;
    odb_cursor_aim(tail, copy->source->fd, copy->source->salt);
    for (; copy->id < id; copy->offset = tail->next) {
        TRY(odb_cursor_read(tail, copy->offset));
        if (tail->entry.type == ODB_COMMIT)
            TRY(copy_commit(copy));
        else if (tail->entry.type == ODB_RECORD && tail->entry.id > copy->horizon)
            TRY(copy_record(copy, tail));
    }
    return ODB_OK;
}

void odb_copy_free(odb_copy *copy)
{
    if (copy)
        clear(copy);
    free(copy);
}
