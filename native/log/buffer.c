/* A growing array of bytes. */
#include "internal.h"

int odb_buffer_reserve(odb_buffer *buffer, size_t extra)
{
    if (buffer->data && extra <= buffer->capacity - buffer->size)
        return ODB_OK;
    size_t capacity = MOST(buffer->size + extra, MOST(2 * buffer->capacity, 512));
    char *data = realloc(buffer->data, capacity);
    if (!data)
        return -ENOMEM;
    buffer->data = data;
    buffer->capacity = capacity;
    return ODB_OK;
}

int odb_buffer_add(odb_buffer *buffer, const void *data, size_t size)
{
    TRY(odb_buffer_reserve(buffer, size));
    if (size)
        memcpy(buffer->data + buffer->size, data, size);
    buffer->size += size;
    return ODB_OK;
}

void odb_buffer_free(odb_buffer *buffer)
{
    free(buffer->data);
    *buffer = (odb_buffer){0};
}
