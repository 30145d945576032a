/* Going through the records that odb_commit was given, in memory or in a file of batches. */
#include "internal.h"

void odb_changes_rewind(odb_changes *changes)
{
    changes->left = changes->given;
    changes->offset = 0;
}

static int read_whole(odb_changes *changes, void *data, size_t size)
{
    size_t got;
    TRY(odb_read(changes->fd, data, size, changes->offset, &got));
    changes->offset += size;
    return got == size ? ODB_OK : -EIO;
}

static int read_batch(odb_changes *changes)
{
    odb_batch head;
    TRY(read_whole(changes, &head, sizeof head));
    TRY(odb_buffer_reserve(&changes->batch, head.size));
    TRY(read_whole(changes, changes->batch.data, head.size));
    changes->left = (odb_span){changes->batch.data, head.size};
    return odb_crc32c(0, changes->batch.data, head.size) == head.checksum ? ODB_OK : -EIO;
}

/* The record's parts are valid until the next call. */
int odb_changes_next(odb_changes *changes, odb_change *head, odb_entry *record)
{
    if (!changes->left.size && changes->fd >= 0)
        TRY(read_batch(changes));
    if (changes->left.size < sizeof *head)
        return -EINVAL;
    const char *in = changes->left.data;
    memcpy(head, in, sizeof *head);
    size_t size = sizeof *head + (size_t)head->size[0] + head->size[1] + head->size[2];
    if (size > changes->left.size || head->size[0] % 8)
        return -EINVAL;
    changes->left = (odb_span){in + size, changes->left.size - size};
    *record = (odb_entry){.type = ODB_RECORD, .oid = odb_oid_number(head->oid)};
    in += sizeof *head;
    for (int part = 0; part < 3; in += head->size[part++]) {
        record->part[part] = in;
        record->size[part] = head->size[part];
    }
    return ODB_OK;
}
