/* Records, commits and seals to and from bytes. See docs/format.md. */
#include "internal.h"

#include <stddef.h>

#define AT(field) offsetof(odb_entry, field)
#define SIZES AT(size[0]), AT(size[1]), AT(size[2])

enum { MAX_NUMBERS = 8, MAX_VARINT = 9 };
enum { PACKED = 0x10 };   /* added to the type if the first part, a list of oids, is packed */
enum { FEWEST_PACKED = 8 }; /* a shorter list would save too little to be worth the time */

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

/* The end of what was written, or NULL if the number is too large. */
static unsigned char *put_varint(unsigned char *out, uint64_t number)
{
    if (number >> 7 * MAX_VARINT)
        return NULL;
    for (; number >= 0x80; number >>= 7)
        *out++ = (unsigned char)(number | 0x80);
    *out++ = (unsigned char)number;
    return out;
}

/* The end of what was read, or NULL if no whole number is there. */
static const unsigned char *get_varint(const unsigned char *in, const unsigned char *end,
                                       uint64_t *number)
{
    uint64_t bits = 0;
    for (int shift = 0, more = 1; more; shift += 7) {
        if (in == end || shift == 7 * MAX_VARINT)
            return NULL;
        bits |= (uint64_t)(*in & 0x7F) << shift;
        more = *in++ & 0x80;
    }
    *number = bits;
    return in;
}

/* Oids are given out in runs, so the step from one to the next mostly takes one byte. `packed`
 * stays empty unless it would be shorter than the list. */
static int pack_oids(const char *oids, size_t size, odb_buffer *packed)
{
    uint64_t last = 0;
    for (size_t at = 0; at < size; at += 8) {
        TRY(odb_buffer_reserve(packed, MAX_VARINT));
        uint64_t oid = odb_oid_number(oids + at), step = oid - last;
        unsigned char *start = (unsigned char *)packed->data;
        unsigned char *end = put_varint(start + packed->size, step >> 63 ? ~step << 1 | 1 : step << 1);
        packed->size = end && (size_t)(end - start) < size ? (size_t)(end - start) : 0;
        if (!packed->size)
            break;
        last = oid;
    }
    return ODB_OK;
}

static int unpack_oids(odb_entry *entry, odb_buffer *oids)
{
    const unsigned char *in = (const unsigned char *)entry->part[0], *end = in + entry->size[0];
    oids->size = 0;
    TRY(odb_buffer_reserve(oids, 8 * entry->size[0]));
    for (uint64_t oid = 0, step; in != end;) {
        if (!(in = get_varint(in, end, &step)))
            return odb_damaged(entry->offset);
        oid += step & 1 ? ~(step >> 1) : step >> 1;
        for (int shift = 56; shift >= 0; shift -= 8)
            oids->data[oids->size++] = (char)(oid >> shift);
    }
    entry->part[0] = oids->data;
    entry->size[0] = oids->size;
    return ODB_OK;
}

static int put(odb_writer *writer, odb_entry *entry, int flags, uint64_t *offset)
{
    unsigned char head[1 + MAX_NUMBERS * MAX_VARINT], *out = head;
    *out++ = (unsigned char)(entry->type | flags);
    for (const size_t *place = NUMBERS[entry->type]; *place; place++)
        if (!(out = put_varint(out, *number_at(entry, *place))))
            return -EOVERFLOW;
    odb_span pieces[] = {
        {head, (size_t)(out - head)},
        {entry->part[0], entry->size[0]},
        {entry->part[1], entry->size[1]},
        {entry->part[2], entry->size[2]},
        {&END_MARK, entry->type != ODB_RECORD},
    };
    return odb_pages_put(writer, pieces, 5, offset);
}

int odb_entry_put(odb_writer *writer, odb_entry *entry)
{
    if (entry->size[0] < 8 * FEWEST_PACKED)
        return put(writer, entry, 0, &entry->offset);
    odb_buffer packed = {0};
    odb_entry stored = *entry;
    int status = pack_oids(entry->part[0], entry->size[0], &packed);
    if (packed.size) {
        stored.part[0] = packed.data;
        stored.size[0] = packed.size;
    }
    if (!status)
        status = put(writer, &stored, packed.size ? PACKED : 0, &entry->offset);
    odb_buffer_free(&packed);
    return status;
}

static int decode(odb_span payload, odb_entry *entry)
{
    const unsigned char *in = payload.data, *end = in + payload.size;
    entry->type = *in++ & ~PACKED;
    if (entry->type < ODB_RECORD || entry->type > ODB_SEAL)
        return 0;
    if (entry->type != ODB_RECORD && (in == end || *--end != END_MARK))
        return 0;
    for (const size_t *place = NUMBERS[entry->type]; *place; place++)
        if (!(in = get_varint(in, end, number_at(entry, *place))))
            return 0;
    for (int i = 0; i < 3; i++) {
        if (entry->size[i] > (size_t)(end - in))
            return 0;
        entry->part[i] = (const char *)in;
        in += entry->size[i];
    }
    /* Pointers lead only backwards, so every walk along them ends. */
    return in == end && entry->previous < entry->offset && entry->id <= MAX_COMMIT_ID;
}

int odb_cursor_read(odb_cursor *cursor, uint64_t offset)
{
    odb_span payload;
    odb_entry *entry = &cursor->entry;
    TRY(odb_pages_read(cursor, &offset, &payload));
    *entry = (odb_entry){.offset = offset};
    if (!decode(payload, entry))
        return odb_damaged(offset);
    if (*(const char *)payload.data & PACKED)
        return entry->size[0] ? unpack_oids(entry, &cursor->oids) : odb_damaged(offset);
    return entry->size[0] % 8 ? odb_damaged(offset) : ODB_OK;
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
