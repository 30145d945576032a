/* The calls that linux.c and posix.c each implement in their own way, for the other files here.
 * A function that returns int gives 0 or a negated errno, unless it says otherwise. */
#ifndef ODB_SYSTEM_H
#define ODB_SYSTEM_H

#include "platform.h"

/* Make the file's bytes and size durable. */
int odb_system_flush(int fd);
/* Make the names in this directory durable. */
int odb_system_flush_directory(int fd);
/* Make all durable that is on the same file system as this file. */
int odb_system_flush_volume(int fd);
/* Rename unless the target exists. ENOTSUP if the file system has no such call. */
int odb_system_rename_new(const char *source, const char *target);
/* Read what is in the page cache. Returns the bytes read, or -1. */
ssize_t odb_system_read_cached(int fd, void *data, size_t size, uint64_t offset);
/* A descriptor of the root directory that can neither be read nor written, or -1. */
int odb_system_open_root(void);

/* Sleep while a word of shared memory has this value. Returns 0, ETIMEDOUT or EINTR. */
int odb_system_sleep(uint32_t *word, uint32_t value, uint32_t ms);
/* Call this after changing the word. */
void odb_system_wake(uint32_t *word);

#endif
