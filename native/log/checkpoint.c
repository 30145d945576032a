/* The index as a file: a header, a directory, and pages that are read when first needed.
 * The file is disposable, so it is in this machine's byte order and is never flushed. */
#include "internal.h"

#include <stddef.h>

#define MAGIC 0x317865646E69626Fu /* "obindex1" */
#define PAGE_BYTES (ODB_SLOTS * sizeof(uint64_t))

typedef struct {
    uint64_t crc; /* of the rest of the header, and the directory */
    uint64_t magic, salt, pages;
    odb_tip tip;
} header;

typedef struct {
    uint64_t key, crc;
} listing;

static uint32_t directory_crc(const header *head, const listing *directory)
{
    uint32_t crc = odb_crc32c(0, &head->magic, sizeof *head - sizeof head->crc);
    return odb_crc32c(crc, directory, head->pages * sizeof(listing));
}

int odb_is_checkpoint(const char *start, size_t size)
{
    const uint64_t magic = MAGIC;
    return size >= offsetof(header, salt) &&
           !memcmp(start + offsetof(header, magic), &magic, sizeof magic);
}

static int read_exactly(int fd, void *data, size_t size, uint64_t offset)
{
    size_t got;
    TRY(odb_read(fd, data, size, offset, &got));
    return got == size ? ODB_OK : ODB_DAMAGED;
}

/* The log may be an older copy of the one that was checkpointed, and may have grown since. */
static int check_against_log(odb_log *log, const odb_tip *tip)
{
    odb_cursor *cursor = &log->cursor;
    const odb_entry *entry = &cursor->entry;
    odb_cursor_aim(cursor, log->fd, log->salt);
    TRY(odb_cursor_read(cursor, tip->commit_at));
    if (entry->type != ODB_COMMIT || entry->id != tip->id)
        return ODB_STALE;
    uint64_t end = cursor->next;
    if (tip->seal_at) {
        TRY(odb_cursor_read(cursor, tip->seal_at));
        if (entry->type != ODB_SEAL || entry->keep_history != tip->keep_history)
            return ODB_STALE;
        end = MOST(end, cursor->next);
    }
    return end == tip->end ? ODB_OK : ODB_STALE;
}

static int load_directory(odb_log *log, int fd, const header *head, listing *directory)
{
    TRY(read_exactly(fd, directory, head->pages * sizeof(listing), sizeof *head));
    if (head->crc != directory_crc(head, directory))
        return ODB_DAMAGED;
    TRY(check_against_log(log, &head->tip));
    for (size_t i = 0; i < head->pages; i++) {
        odb_page *page = odb_index_add(&log->index, (directory[i].key - 1) * ODB_SLOTS);
        if (!page)
            return -ENOMEM;
        page->stored_at = sizeof *head + head->pages * sizeof(listing) + i * PAGE_BYTES;
        page->crc = (uint32_t)directory[i].crc;
    }
    return ODB_OK;
}

/* Start a newly opened log from this checkpoint. On success the log owns the descriptor. */
int odb_checkpoint_load(odb_log *log, int fd)
{
    header head;
    uint64_t size;
    TRY(odb_file_size(fd, &size));
    TRY(read_exactly(fd, &head, sizeof head, 0));
    if (head.magic != MAGIC || head.pages > size / PAGE_BYTES)
        return ODB_DAMAGED;
    if (head.salt != log->salt)
        return ODB_STALE;
    listing *directory = malloc(head.pages * sizeof(listing) + 1);
    int status = directory ? load_directory(log, fd, &head, directory) : -ENOMEM;
    free(directory);
    if (status) {
        odb_index_free(&log->index);
        return status;
    }
    log->tip = head.tip;
    log->checkpoint_end = head.tip.end;
    log->checkpoint_fd = fd;
    odb_make_private(fd); /* it holds no lock, so a failure does no harm */
    return ODB_OK;
}

static int refill_from_log(odb_log *log, odb_cursor *cursor)
{
    const odb_entry *entry = &cursor->entry;
    odb_cursor_aim(cursor, log->fd, log->salt);
    for (uint64_t offset = ODB_HEADER_SIZE; offset < log->checkpoint_end; offset = cursor->next) {
        TRY(odb_cursor_read(cursor, offset));
        odb_page *page = odb_index_find(&log->index, entry->oid);
        if (entry->type != ODB_RECORD || !page || !page->stored_at)
            continue;
        if (!odb_page_slots(page))
            return -ENOMEM;
        page->slots[entry->oid % ODB_SLOTS] = entry->offset;
    }
    return ODB_OK;
}

/* Work out from the log all the pages that have not been read from the checkpoint yet. */
static int rebuild(odb_log *log)
{
    odb_cursor cursor = {0};
    int status = refill_from_log(log, &cursor);
    odb_cursor_clear(&cursor);
    for (size_t i = 0; i < log->index.capacity; i++) {
        odb_page *page = &log->index.table[i];
        if (!status) {
            page->stored_at = 0;
        } else if (page->stored_at) {
            free(page->slots);
            page->slots = NULL;
        }
    }
    if (!status)
        log->checkpoint_failed = 1;
    return status;
}

/* Make sure that the page is in memory. */
int odb_checkpoint_fetch(odb_log *log, odb_page *page)
{
    if (!page->stored_at)
        return ODB_OK;
    if (!odb_page_slots(page))
        return -ENOMEM;
    if (read_exactly(log->checkpoint_fd, page->slots, PAGE_BYTES, page->stored_at) ||
        odb_crc32c(0, page->slots, PAGE_BYTES) != page->crc) {
        memset(page->slots, 0, PAGE_BYTES);
        return rebuild(log);
    }
    page->stored_at = 0;
    return ODB_OK;
}

/* One page at a time, so that this process's loads and commits slip in between. */
static int fetch_all(odb_log *log)
{
    for (size_t i = 0, more = 1; more; i++) {
        pthread_mutex_lock(&log->mutex);
        more = i < log->index.capacity;
        int status = more ? odb_checkpoint_fetch(log, &log->index.table[i]) : ODB_OK;
        pthread_mutex_unlock(&log->mutex);
        TRY(status);
    }
    return ODB_OK;
}

static int copy_index(odb_log *log, char **image, size_t *size)
{
    size_t pages = log->index.count;
    *size = sizeof(header) + pages * (sizeof(listing) + PAGE_BYTES);
    if (!(*image = malloc(*size)))
        return -ENOMEM;
    *(header *)*image = (header){0, MAGIC, log->salt, pages, log->tip};
    listing *listed = (listing *)(*image + sizeof(header));
    char *out = (char *)(listed + pages);
    for (size_t i = 0; i < log->index.capacity; i++) {
        odb_page *page = &log->index.table[i];
        if (!page->key)
            continue;
        TRY(odb_checkpoint_fetch(log, page));
        if (!odb_page_slots(page))
            return -ENOMEM;
        listed++->key = page->key;
        memcpy(out, page->slots, PAGE_BYTES);
        out += PAGE_BYTES;
    }
    return ODB_OK;
}

/* The bytes of a checkpoint of the log as it is now. Free them even after a failure. */
int odb_checkpoint_take(odb_log *log, odb_tip *tip, char **image, size_t *size)
{
    *image = NULL;
    TRY(fetch_all(log));
    pthread_mutex_lock(&log->mutex);
    int status = copy_index(log, image, size);
    pthread_mutex_unlock(&log->mutex);
    TRY(status);
    header *head = (header *)*image;
    listing *directory = (listing *)(head + 1);
    const char *pages = (const char *)(directory + head->pages);
    for (size_t i = 0; i < head->pages; i++)
        directory[i].crc = odb_crc32c(0, pages + i * PAGE_BYTES, PAGE_BYTES);
    head->crc = directory_crc(head, directory);
    *tip = head->tip;
    return ODB_OK;
}

void odb_checkpoint_free(char *image)
{
    free(image);
}
