/* What linux.c does, with the calls of POSIX. macOS uses this file, and has calls of its own where
 * the standard ones promise too little. */
#include "system.h"

#ifdef ODB_POSIX

#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#ifdef __APPLE__

/* fsync stops at the drive's cache, so it is no fallback where this is refused. */
static int flush(int fd)
{
    return fcntl(fd, F_FULLFSYNC) == -1 ? -errno : 0;
}

int odb_system_flush_volume(int fd)
{
    return -fsync_volume_np(fd, SYNC_VOLUME_FULLSYNC | SYNC_VOLUME_WAIT); /* it returns an errno */
}

int odb_system_rename_new(const char *source, const char *target)
{
    return renamex_np(source, target, RENAME_EXCL) ? -errno : 0;
}

#else

static int flush(int fd)
{
    return fsync(fd) ? -errno : 0;
}

int odb_system_flush_volume(int fd)
{
    sync();
    return flush(fd);
}

int odb_system_rename_new(const char *source, const char *target)
{
    (void)source, (void)target;
    return -ENOTSUP;
}

#endif

/* odb_memory_file marks its files by taking away all their permissions. Nothing can open one after
 * a crash, and a flush takes milliseconds on a Mac. */
static int is_memory_file(int fd)
{
    struct stat about;
    return !fstat(fd, &about) && !about.st_nlink && !(about.st_mode & 0777);
}

int odb_system_flush(int fd)
{
    return is_memory_file(fd) ? 0 : flush(fd);
}

int odb_system_flush_directory(int fd)
{
    return flush(fd);
}

/* No call says whether a read would wait, so every one is taken to. */
ssize_t odb_system_read_cached(int fd, void *data, size_t size, uint64_t offset)
{
    (void)fd, (void)data, (void)size, (void)offset;
    return -1;
}

int odb_system_open_root(void)
{
    return open("/", O_RDONLY | O_CLOEXEC);
}

static int64_t microseconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * 1000000 + now.tv_nsec / 1000;
}

/* This polls: a process that is killed can leave a shared condition variable unusable, and a
 * reader may not write to one. Pauses double up to a sixteenth of the limit, so that a short wait
 * ends promptly and a long one costs about 25 looks. */
int odb_system_sleep(uint32_t *word, uint32_t value, uint32_t ms)
{
    enum { FIRST_PAUSE_US = 50 };
    int64_t limit = (int64_t)ms * 1000, deadline = microseconds() + limit;
    int64_t longest = MOST(limit / 16, FIRST_PAUSE_US);
    for (int64_t pause = FIRST_PAUSE_US; LOAD(*word) == value; pause = LEAST(2 * pause, longest)) {
        int64_t left = deadline - microseconds(), us = LEAST(pause, left);
        if (left <= 0)
            return ETIMEDOUT;
        if (nanosleep(&(struct timespec){us / 1000000, us % 1000000 * 1000}, NULL))
            return errno;
    }
    return 0;
}

void odb_system_wake(uint32_t *word)
{
    (void)word;
}

int odb_path_leads_to(const char *path, uint64_t device, uint64_t inode)
{
    struct stat named;
    return !stat(path, &named) && named.st_ino == inode && (uint64_t)named.st_dev == device;
}

/* A temporary file without a name. macOS cannot read or write what shm_open gives. */
int odb_memory_file(const char *name)
{
    const char *folder = getenv("TMPDIR");
    char path[PATH_MAX];
    int size = snprintf(path, sizeof path, "%s/%s-XXXXXX", folder && *folder ? folder : "/tmp", name);
    if (size >= (int)sizeof path)
        return -ENAMETOOLONG;
    int fd = mkostemp(path, O_CLOEXEC);
    if (fd < 0)
        return -errno;
    if (!unlink(path) && !fchmod(fd, 0))
        return fd;
    int status = -errno;
    close(fd);
    return status;
}

/* A file without a name cannot be opened again, so all its descriptors share their locks. */
int odb_memory_file_open(int fd, int writable)
{
    (void)writable;
    int copy = fcntl(fd, F_DUPFD_CLOEXEC, 0);
    return copy < 0 ? -errno : copy;
}

#endif
