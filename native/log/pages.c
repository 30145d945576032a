/* The file header, and the checksummed fragments that fill the pages. See docs/format.md. */
#include "internal.h"

enum { FRAME = 7 }; /* checksum (4), size (2), flags (1) */
enum { FIRST = 1, LAST = 2, PRESENT = 0xA4 };
enum { MIN_READAHEAD = 512, MAX_READAHEAD = 256 << 10, WRITE_BUFFER = 1 << 20 };

static const char MAGIC[8] = {(char)0x89, 'o', 'b', 'j', 'd', 'b', '\r', '\n'};
static _Thread_local uint64_t damage_offset;

int odb_damaged(uint64_t offset)
{
    damage_offset = offset;
    return ODB_DAMAGED;
}

uint64_t odb_damage_offset(void)
{
    return damage_offset;
}

static void put_number(char *place, uint64_t number, int size)
{
    for (int i = 0; i < size; i++)
        place[i] = (char)(number >> 8 * i);
}

static uint64_t get_number(const char *place, int size)
{
    uint64_t number = 0;
    for (int i = 0; i < size; i++)
        number |= (uint64_t)(unsigned char)place[i] << 8 * i;
    return number;
}

int odb_header_write(int fd, uint64_t salt)
{
    char header[ODB_HEADER_SIZE];
    memcpy(header, MAGIC, 8);
    put_number(header + 8, ODB_FORMAT_VERSION, 4);
    put_number(header + 12, ODB_PAGE_SIZE, 4);
    put_number(header + 16, salt, 8);
    put_number(header + 24, salt, 8); /* twice, since nothing can be salvaged without it */
    put_number(header + 32, odb_crc32c(0, header, 32), 4);
    return odb_write(fd, header, sizeof header, 0);
}

int odb_header_read(int fd, uint64_t salts[2], uint32_t *version)
{
    char header[ODB_HEADER_SIZE] = {0};
    size_t got;
    TRY(odb_read(fd, header, sizeof header, 0, &got));
    *version = (uint32_t)get_number(header + 8, 4);
    salts[0] = get_number(header + 16, 8);
    salts[1] = get_number(header + 24, 8);
    if (memcmp(header, MAGIC, 8))
        return ODB_FOREIGN;
    if (*version > ODB_FORMAT_VERSION)
        return ODB_NEWER;
    if (got < sizeof header || get_number(header + 32, 4) != odb_crc32c(0, header, 32))
        return odb_damaged(0);
    return ODB_OK;
}

/* Whether a file that starts with these bytes is a log, or the beginning of one. */
int odb_is_log(const char *start, size_t size)
{
    return !memcmp(start, MAGIC, LEAST(size, sizeof MAGIC));
}

static uint32_t seed_of(uint64_t salt)
{
    char bytes[8];
    put_number(bytes, salt, 8);
    return odb_crc32c(0, bytes, 8);
}

/* Salt and position are covered, so that stale, misplaced or look-alike bytes never pass. */
static uint32_t checksum(uint32_t seed, uint64_t offset, const char *frame, size_t size)
{
    char position[8];
    put_number(position, offset, 8);
    return odb_crc32c(odb_crc32c(seed, position, 8), frame + 4, FRAME - 4 + size);
}

static size_t room_at(uint64_t offset)
{
    return ODB_PAGE_SIZE - offset % ODB_PAGE_SIZE;
}

/* Writing */

odb_writer odb_writer_at(int fd, uint64_t salt, uint64_t offset)
{
    return (odb_writer){.fd = fd, .seed = seed_of(salt), .at = offset};
}

uint64_t odb_writer_end(const odb_writer *writer)
{
    return writer->at + writer->buffer.size;
}

int odb_writer_drain(odb_writer *writer)
{
    TRY(odb_write(writer->fd, writer->buffer.data, writer->buffer.size, writer->at));
    writer->at += writer->buffer.size;
    writer->buffer.size = 0;
    return ODB_OK;
}

/* Append the pieces as one entry, using them up, and say where it starts. */
int odb_pages_put(odb_writer *writer, odb_span *pieces, int count, uint64_t *offset)
{
    static const char padding[FRAME];
    odb_buffer *buffer = &writer->buffer;
    size_t left = 0;
    for (int i = 0; i < count; i++)
        left += pieces[i].size;
    if (room_at(odb_writer_end(writer)) <= FRAME)
        TRY(odb_buffer_add(buffer, padding, room_at(odb_writer_end(writer))));
    *offset = odb_writer_end(writer);

    for (int first = FIRST; left; first = 0) {
        if (buffer->size >= WRITE_BUFFER)
            TRY(odb_writer_drain(writer));
        uint64_t at = odb_writer_end(writer);
        size_t size = LEAST(left, room_at(at) - FRAME);
        TRY(odb_buffer_reserve(buffer, FRAME + size));
        char *frame = buffer->data + buffer->size;
        for (size_t filled = 0; filled < size;) {
            while (!pieces->size)
                pieces++;
            size_t taken = LEAST(pieces->size, size - filled);
            memcpy(frame + FRAME + filled, pieces->data, taken);
            *pieces = (odb_span){(const char *)pieces->data + taken, pieces->size - taken};
            filled += taken;
        }
        left -= size;
        put_number(frame + 4, size, 2);
        frame[6] = (char)(PRESENT | first | (left ? 0 : LAST));
        put_number(frame, checksum(writer->seed, at, frame, size), 4);
        buffer->size += FRAME + size;
    }
    return ODB_OK;
}

/* Reading */

odb_cursor *odb_cursor_new(void)
{
    return calloc(1, sizeof(odb_cursor));
}

void odb_cursor_clear(odb_cursor *cursor)
{
    odb_buffer_free(&cursor->window.bytes);
    odb_buffer_free(&cursor->earlier.bytes);
    odb_buffer_free(&cursor->joined);
    odb_buffer_free(&cursor->oids);
}

void odb_cursor_free(odb_cursor *cursor)
{
    odb_cursor_clear(cursor);
    free(cursor);
}

/* Forget what was read ahead from this offset on, since it may have been written since. */
void odb_cursor_forget(odb_cursor *cursor, uint64_t from)
{
    odb_window *both[] = {&cursor->window, &cursor->earlier};
    for (int i = 0; i < 2; i++)
        both[i]->bytes.size = LEAST(both[i]->bytes.size, MOST(from, both[i]->at) - both[i]->at);
}

void odb_cursor_aim(odb_cursor *cursor, int fd, uint64_t salt)
{
    cursor->fd = fd;
    cursor->log_serial = 0;
    cursor->seed = seed_of(salt);
    odb_cursor_forget(cursor, 0);
    if (cursor->joined.capacity > WRITE_BUFFER)
        odb_buffer_free(&cursor->joined);
    if (cursor->oids.capacity > WRITE_BUFFER)
        odb_buffer_free(&cursor->oids);
}

static int reaches(const odb_window *window, uint64_t offset)
{
    return window->bytes.size && offset >= window->at && offset <= window->at + window->bytes.size;
}

/* Read further ahead the longer access stays sequential. */
static int refill(odb_cursor *cursor, uint64_t offset, size_t size)
{
    odb_window *window = &cursor->window;
    if (cursor->nonblocking == 1)
        return -EAGAIN;
    cursor->nonblocking -= cursor->nonblocking > 0;
    window->readahead =
        reaches(window, offset) ? LEAST(2 * window->readahead, MAX_READAHEAD) : MIN_READAHEAD;
    size_t wanted = MOST(size, window->readahead), got;
    window->bytes.size = 0;
    TRY(odb_buffer_reserve(&window->bytes, wanted));
    TRY((cursor->nonblocking ? odb_read_cached : odb_read)(cursor->fd, window->bytes.data, wanted,
                                                           offset, &got));
    window->at = offset;
    window->bytes.size = got;
    return got < size ? ODB_MISSING : ODB_OK;
}

/* Point at some bytes of the file. */
static int view(odb_cursor *cursor, uint64_t offset, size_t size, const char **bytes)
{
    odb_window *window = &cursor->window;
    if (!reaches(window, offset)) {
        odb_window earlier = cursor->earlier;
        cursor->earlier = *window;
        *window = earlier;
    }
    if (offset < window->at || offset + size > window->at + window->bytes.size)
        TRY(refill(cursor, offset, size));
    *bytes = window->bytes.data + (offset - window->at);
    return ODB_OK;
}

/* ODB_MISSING if not even a frame is left in the file. */
static int read_fragment(odb_cursor *cursor, uint64_t offset, int *flags, odb_span *payload)
{
    const char *frame;
    TRY(view(cursor, offset, FRAME, &frame));
    size_t size = get_number(frame + 4, 2);
    *flags = (unsigned char)frame[6];
    if ((*flags & ~(FIRST | LAST)) != PRESENT || !size || FRAME + size > room_at(offset))
        return odb_damaged(offset);
    int status = view(cursor, offset, FRAME + size, &frame);
    if (status < 0)
        return status;
    if (status || get_number(frame, 4) != checksum(cursor->seed, offset, frame, size))
        return odb_damaged(offset);
    *payload = (odb_span){frame + FRAME, size};
    return ODB_OK;
}

static int skip_padding(odb_cursor *cursor, uint64_t *offset)
{
    size_t room = room_at(*offset);
    const char *padding;
    if (room > FRAME)
        return ODB_OK;
    int status = view(cursor, *offset, room, &padding);
    if (status < 0)
        return status;
    if (status || get_number(padding, (int)room))
        return odb_damaged(*offset);
    *offset += room;
    return ODB_OK;
}

/* Read the entry that starts at the offset, or just after the padding there. */
int odb_pages_read(odb_cursor *cursor, uint64_t *offset, odb_span *payload)
{
    TRY(skip_padding(cursor, offset));
    cursor->joined.size = 0;
    for (uint64_t at = *offset;; at = cursor->next) {
        int flags, status = read_fragment(cursor, at, &flags, payload);
        if (status < 0)
            return status;
        if (status || (flags & FIRST) != (at == *offset))
            return odb_damaged(at);
        cursor->next = at + FRAME + payload->size;
        if ((flags & FIRST) && (flags & LAST))
            return ODB_OK;
        TRY(odb_buffer_add(&cursor->joined, payload->data, payload->size));
        if (flags & LAST) {
            *payload = (odb_span){cursor->joined.data, cursor->joined.size};
            return ODB_OK;
        }
    }
}

/* Move forward to the next sound fragment that starts an entry; ODB_MISSING if there is none. */
int odb_pages_find(odb_cursor *cursor, uint64_t *offset)
{
    for (;;) {
        odb_span payload;
        int flags, status = read_fragment(cursor, *offset, &flags, &payload);
        if (status == ODB_OK && !(flags & FIRST)) {
            *offset += FRAME + payload.size;
            continue;
        }
        if (status != ODB_DAMAGED)
            return status;
        /* Preallocated space is all zeros, and no frame has a zero for its flags. */
        const odb_buffer *window = &cursor->window.bytes;
        size_t flags_at = ++*offset + FRAME - 1 - cursor->window.at, at = flags_at;
        while (at + 8 <= window->size && !get_number(window->data + at, 8))
            at += 8;
        *offset += at - flags_at;
    }
}

/* Read a fragment that lies before `end` from the file itself, past every cursor's buffer. */
int odb_fragment_verify(int fd, uint64_t salt, uint64_t offset, uint64_t end)
{
    char frame[ODB_PAGE_SIZE];
    size_t got, room = ODB_PAGE_SIZE - offset % ODB_PAGE_SIZE;
    TRY(odb_read(fd, frame, LEAST(room, end - offset), offset, &got));
    size_t size = got > FRAME ? get_number(frame + 4, 2) : 0;
    if (!size || FRAME + size > got ||
        get_number(frame, 4) != checksum(seed_of(salt), offset, frame, size))
        return ODB_DAMAGED;
    return ODB_OK;
}
