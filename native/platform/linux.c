/* The calls that only Linux has. Those that an older C library lacks are made by number, and no
 * header of the kernel is included, since Alpine installs those apart from the compiler. */
#include "system.h"

#ifndef ODB_POSIX

#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>
#include <sys/uio.h>
#include <time.h>
#include <unistd.h>

int odb_system_flush(int fd)
{
    return fdatasync(fd) ? -errno : 0;
}

int odb_system_flush_directory(int fd)
{
    return fsync(fd) ? -errno : 0;
}

int odb_system_flush_volume(int fd)
{
    return syncfs(fd) ? -errno : 0;
}

int odb_system_rename_new(const char *source, const char *target)
{
    enum { NO_REPLACE = 1 };
    if (!syscall(SYS_renameat2, AT_FDCWD, source, AT_FDCWD, target, NO_REPLACE))
        return 0;
    return errno == EINVAL || errno == ENOSYS ? -ENOTSUP : -errno;
}

ssize_t odb_system_read_cached(int fd, void *data, size_t size, uint64_t offset)
{
    enum { NO_WAIT = 8 };
    struct iovec room = {data, size};
    return syscall(SYS_preadv2, fd, &room, 1, (long)offset, (long)(offset >> 32), NO_WAIT);
}

int odb_system_open_root(void)
{
    return open("/", O_PATH | O_CLOEXEC);
}

int odb_system_sleep(uint32_t *word, uint32_t value, uint32_t ms)
{
    enum { WAIT = 0 };
    struct timespec limit = {ms / 1000, ms % 1000 * 1000000L};
    if (syscall(SYS_futex, word, WAIT, value, &limit, NULL, 0) == 0)
        return 0;
    return errno == EAGAIN ? 0 : errno;
}

void odb_system_wake(uint32_t *word)
{
    enum { WAKE = 1 };
    syscall(SYS_futex, word, WAKE, INT_MAX, NULL, NULL, 0);
}

/* Not stat: asking for a file's times makes Linux 6.13 and later record a new one at the next
 * write, which made each flushed commit about 45% slower on ext4. */
int odb_path_leads_to(const char *path, uint64_t device, uint64_t inode)
{
#ifdef STATX_INO
    struct statx named;
    return !statx(AT_FDCWD, path, 0, STATX_INO, &named) && named.stx_ino == inode &&
           makedev(named.stx_dev_major, named.stx_dev_minor) == device;
#else
    struct stat named;
    return !stat(path, &named) && named.st_ino == inode && named.st_dev == device;
#endif
}

int odb_memory_file(const char *name)
{
    enum { CLOSE_ON_EXEC = 1 };
    long fd = syscall(SYS_memfd_create, name, CLOSE_ON_EXEC);
    return fd < 0 ? -errno : (int)fd;
}

int odb_memory_file_open(int fd, int writable)
{
    char path[32];
    snprintf(path, sizeof path, "/proc/self/fd/%d", fd);
    int opened = open(path, (writable ? O_RDWR : O_RDONLY) | O_CLOEXEC);
    return opened < 0 ? -errno : opened;
}

#endif
