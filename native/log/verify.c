/* A quick verdict on a whole log. Where it is not sound, scanning.py finds out what is wrong. */
#include "internal.h"

enum { STEP = 16 << 20 }; /* bytes for each call, so that Python can be interrupted */

struct odb_verifier {
    odb_cursor *cursor;
    odb_index marks; /* two bits for each oid */
    uint64_t last, records, awaited;
};

enum { STORED = 1, REFERRED_TO = 2, OIDS_PER_SLOT = 32 };

odb_verifier *odb_verifier_new(int fd, uint64_t salt)
{
    odb_verifier *verifier = calloc(1, sizeof *verifier);
    if (!verifier || !(verifier->cursor = odb_cursor_new())) {
        free(verifier);
        return NULL;
    }
    odb_cursor_aim(verifier->cursor, fd, salt);
    verifier->cursor->next = ODB_HEADER_SIZE;
    return verifier;
}

void odb_verifier_free(odb_verifier *verifier)
{
    odb_cursor_free(verifier->cursor);
    odb_index_free(&verifier->marks);
    free(verifier);
}

/* Keeps count of the oids that are referred to, but not stored. */
static int mark(odb_verifier *verifier, uint64_t oid, uint64_t bit)
{
    uint64_t number = oid / OIDS_PER_SLOT, shift = oid % OIDS_PER_SLOT * 2;
    uint64_t *slots = odb_page_slots(odb_index_add(&verifier->marks, number));
    if (!slots)
        return -ENOMEM;
    uint64_t before = slots[number % ODB_SLOTS] >> shift & (STORED | REFERRED_TO);
    slots[number % ODB_SLOTS] |= bit << shift;
    verifier->awaited += (before | bit) == REFERRED_TO;
    verifier->awaited -= before == REFERRED_TO;
    return ODB_OK;
}

/* ODB_OK once all is sound up to that commit, and ODB_BUSY if it must be called again. */
int odb_verify(odb_verifier *verifier, uint64_t until)
{
    odb_cursor *cursor = verifier->cursor;
    const odb_entry *entry = &cursor->entry;
    TRY(mark(verifier, 0, REFERRED_TO)); /* the root */
    for (uint64_t stop = cursor->next + STEP; cursor->next < stop;) {
        TRY(odb_cursor_read(cursor, cursor->next));
        if (entry->type == ODB_RECORD) {
            verifier->records++;
            TRY(mark(verifier, entry->oid, STORED));
            for (uint64_t at = 0; at + 8 <= entry->size[0]; at += 8)
                TRY(mark(verifier, odb_oid_number(entry->part[0] + at), REFERRED_TO));
        } else if (entry->type == ODB_COMMIT) {
            if (verifier->awaited || entry->parent != verifier->last ||
                entry->records != verifier->records)
                return ODB_DAMAGED;
            verifier->last = entry->id;
            verifier->records = 0;
            if (entry->id >= until)
                return ODB_OK;
        }
    }
    return ODB_BUSY;
}
