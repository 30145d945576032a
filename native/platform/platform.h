/* What the log needs from the operating system. A function that returns int gives 0 or a negated
 * errno, unless it says otherwise. */
#ifndef ODB_PLATFORM_H
#define ODB_PLATFORM_H

/* With ODB_POSIX, posix.c takes the place of linux.c. A build on Linux may ask for that too. */
#if defined(__APPLE__)
#define ODB_POSIX 1
#elif !defined(__linux__)
#error "objdb supports only Linux and macOS"
#endif

#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif
#include <errno.h>
#include <pthread.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/types.h>

#include "api.h"

#define LOAD(variable) __atomic_load_n(&(variable), __ATOMIC_SEQ_CST)
#define STORE(variable, value) __atomic_store_n(&(variable), (value), __ATOMIC_SEQ_CST)
#define SWAP(variable, value) __atomic_exchange_n(&(variable), (value), __ATOMIC_SEQ_CST)
#define ADD(variable, value) __atomic_fetch_add(&(variable), (value), __ATOMIC_SEQ_CST)
#define FENCE() __atomic_thread_fence(__ATOMIC_ACQ_REL)
#define LEAST(a, b) ((a) < (b) ? (a) : (b))
#define MOST(a, b) ((a) > (b) ? (a) : (b))

/* Return any status but success to the caller. */
#define TRY(call)                                                                                  \
    do {                                                                                           \
        int status_ = (call);                                                                      \
        if (status_)                                                                               \
            return status_;                                                                        \
    } while (0)

/* A word that grows at each event, and whether anyone sleeps on it. */
typedef struct {
    uint32_t sequence, has_waiters;
} odb_event;

/* event.c */
int odb_event_wait(odb_event *event, uint32_t sequence, uint32_t ms);
int odb_event_watch(odb_event *event, uint32_t sequence, uint32_t ms);
int odb_event_notify(odb_event *event);

/* io.c */
int odb_read(int fd, void *data, size_t size, uint64_t offset, size_t *got);
int odb_read_cached(int fd, void *data, size_t size, uint64_t offset, size_t *got);
int odb_flush(int fd);
int odb_truncate(int fd, uint64_t size);
int odb_file_size(int fd, uint64_t *size);

/* linux.c, posix.c */
int odb_path_leads_to(const char *path, uint64_t device, uint64_t inode); /* 1 or 0 */

/* volumes.c */
uint64_t odb_free_space(int fd);

/* locks.c */
enum { ODB_RANGE_TAKEN = 1 };
int odb_range_lock(int fd, short type, off_t start, off_t length);
int odb_range_test(int fd, off_t start, off_t length);

#endif
