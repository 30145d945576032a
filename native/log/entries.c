/* Records, commits and seals to and from bytes. See docs/format.md. */
#include "internal.h"

#include <stddef.h>

#define AT(field) offsetof(odb_entry, field)
#define SIZES AT(size[0]), AT(size[1]), AT(size[2])

enum { MAX_NUMBERS = 8, MAX_VARINT = 9 };

/* The numbers that follow an entry's type byte. */
static const size_t NUMBERS[][MAX_NUMBERS + 1] = {
    [ODB_RECORD] = {AT(oid), AT(id), AT(previous), SIZES},
    [ODB_COMMIT] = {AT(id), AT(parent), AT(previous), AT(flushed), AT(records), SIZES},
    [ODB_SEAL] = {AT(next_oid), AT(keep_history), AT(surveyed)},
};

/* Not zero: a write that stops short over preallocated zeros must not leave a whole commit. */
static const char END_MARK = '\n';

/* Commit ids are microseconds since 1970, and Python's dates end with the year 9999. */
static const uint64_t MAX_COMMIT_ID = 253402300799000000;

static uint64_t *number_at(odb_entry *entry, size_t place)
{
    return (uint64_t *)((char *)entry + place);
}

int odb_entry_put(odb_writer *writer, odb_entry *entry)
{
    unsigned char head[1 + MAX_NUMBERS * (MAX_VARINT + 1)], *out = head;
    *out++ = (unsigned char)entry->type;
    for (const size_t *place = NUMBERS[entry->type]; *place; place++) {
        uint64_t number = *number_at(entry, *place);
        if (number >> 7 * MAX_VARINT)
            return -EOVERFLOW;
        for (; number >= 0x80; number >>= 7)
            *out++ = (unsigned char)(number | 0x80);
        *out++ = (unsigned char)number;
    }
    odb_span pieces[] = {
        {head, (size_t)(out - head)},
        {entry->part[0], entry->size[0]},
        {entry->part[1], entry->size[1]},
        {entry->part[2], entry->size[2]},
        {&END_MARK, entry->type != ODB_RECORD},
    };
    return odb_pages_put(writer, pieces, 5, &entry->offset);
}

static int decode(odb_span payload, odb_entry *entry)
{
    const unsigned char *in = payload.data, *end = in + payload.size;
    entry->type = *in++;
    if (entry->type < ODB_RECORD || entry->type > ODB_SEAL)
        return 0;
    if (entry->type != ODB_RECORD && (in == end || *--end != END_MARK))
        return 0;
    for (const size_t *place = NUMBERS[entry->type]; *place; place++) {
        uint64_t number = 0;
        for (int shift = 0, more = 1; more; shift += 7) {
            if (in == end || shift == 7 * MAX_VARINT)
                return 0;
            number |= (uint64_t)(*in & 0x7F) << shift;
            more = *in++ & 0x80;
        }
        *number_at(entry, *place) = number;
    }
    for (int i = 0; i < 3; i++) {
        if (entry->size[i] > (size_t)(end - in))
            return 0;
        entry->part[i] = (const char *)in;
        in += entry->size[i];
    }
    /* Pointers lead only backwards, so every walk along them ends. */
    return in == end && entry->size[0] % 8 == 0 && entry->previous < entry->offset &&
           entry->id <= MAX_COMMIT_ID;
}

int odb_cursor_read(odb_cursor *cursor, uint64_t offset)
{
    odb_span payload;
    TRY(odb_pages_read(cursor, &offset, &payload));
    cursor->entry = (odb_entry){.offset = offset};
    return decode(payload, &cursor->entry) ? ODB_OK : odb_damaged(offset);
}

/* Read the first sound entry at or after the offset; ODB_MISSING if there is none. */
int odb_cursor_resync(odb_cursor *cursor, uint64_t offset)
{
    for (;; offset++) {
        TRY(odb_pages_find(cursor, &offset));
        int status = odb_cursor_read(cursor, offset);
        if (status != ODB_DAMAGED)
            return status;
    }
}
