/* Every read, write, flush and rename passes through here, where tests plant their faults. */
#include "platform.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/vfs.h>
#include <unistd.h>

int (*odb_io_hook)(const odb_io_call *call);

static int ask_hook(odb_io_call call)
{
    return odb_io_hook ? odb_io_hook(&call) : 0;
}

/* One pread or pwrite: the bytes moved, or a negated errno. */
static ssize_t transfer(int op, int fd, char *data, size_t size, uint64_t offset)
{
    int verdict = ask_hook((odb_io_call){op, fd, offset, size, data, NULL});
    if (verdict < 0)
        return verdict;
    if (verdict > 0)
        size = LEAST(size, (size_t)verdict);
    ssize_t moved = op == ODB_READ ? pread(fd, data, size, (off_t)offset)
                                   : pwrite(fd, data, size, (off_t)offset);
    return moved < 0 ? -errno : moved;
}

/* Reads fewer than `size` bytes only at the end of the file. */
int odb_read(int fd, void *data, size_t size, uint64_t offset, size_t *got)
{
    for (*got = 0; *got < size;) {
        ssize_t moved = transfer(ODB_READ, fd, (char *)data + *got, size - *got, offset + *got);
        if (moved == 0)
            break;
        if (moved > 0)
            *got += (size_t)moved;
        else if (moved != -EINTR)
            return (int)moved;
    }
    return 0;
}

/* As odb_read, but EAGAIN rather than wait for the disk. It may read less than there is. */
int odb_read_cached(int fd, void *data, size_t size, uint64_t offset, size_t *got)
{
    enum { NO_WAIT = 8 };
    int verdict = ask_hook((odb_io_call){ODB_READ, fd, offset, size, data, NULL});
    if (verdict < 0)
        return verdict == -EINTR ? -EAGAIN : verdict;
    struct iovec room = {data, verdict ? LEAST(size, (size_t)verdict) : size};
    long moved = syscall(SYS_preadv2, fd, &room, 1, (long)offset, (long)(offset >> 32), NO_WAIT);
    *got = moved < 0 ? 0 : (size_t)moved;
    return moved < 0 ? -EAGAIN : 0; /* odb_read will meet any real error again */
}

int odb_write(int fd, const void *data, size_t size, uint64_t offset)
{
    for (size_t done = 0; done < size;) {
        ssize_t moved = transfer(ODB_WRITE, fd, (char *)data + done, size - done, offset + done);
        if (moved > 0)
            done += (size_t)moved;
        else if (moved != -EINTR)
            return moved ? (int)moved : -EIO;
    }
    return 0;
}

/* A directory that we may not read cannot be opened. Given a file in it, flush all around that. */
static int flush_names(int fd)
{
    struct stat about;
    return fstat(fd, &about) || S_ISDIR(about.st_mode) ? fsync(fd) : syncfs(fd);
}

static int control(int op, int fd, uint64_t offset)
{
    int status;
    do {
        status = ask_hook((odb_io_call){op, fd, offset, 0, NULL, NULL});
        if (status >= 0) {
            int failed = op == ODB_FLUSH      ? fdatasync(fd)
                         : op == ODB_TRUNCATE ? ftruncate(fd, (off_t)offset)
                                              : flush_names(fd);
            status = failed ? -errno : 0;
        }
    } while (status == -EINTR);
    return status;
}

int odb_flush(int fd)
{
    return control(ODB_FLUSH, fd, 0);
}

int odb_flush_directory(int fd)
{
    return control(ODB_FLUSH_DIRECTORY, fd, 0);
}

int odb_truncate(int fd, uint64_t size)
{
    return control(ODB_TRUNCATE, fd, size);
}

int odb_rename(const char *source, const char *target, int replace)
{
    enum { NO_REPLACE = 1 };
    int verdict = ask_hook((odb_io_call){ODB_RENAME, -1, 0, 0, source, target});
    if (verdict < 0)
        return verdict;
    if (replace)
        return rename(source, target) ? -errno : 0;
    if (!syscall(SYS_renameat2, AT_FDCWD, source, AT_FDCWD, target, NO_REPLACE))
        return 0;
    if (errno != EINVAL && errno != ENOSYS)
        return -errno;
    /* This file system has no such rename. */
    return link(source, target) || unlink(source) ? -errno : 0;
}

int odb_file_size(int fd, uint64_t *size)
{
    struct stat about;
    if (fstat(fd, &about))
        return -errno;
    *size = (uint64_t)about.st_size;
    return 0;
}

/* UINT64_MAX if the file system does not say. */
uint64_t odb_free_space(int fd)
{
    struct statfs about;
    if (fstatfs(fd, &about) || !about.f_blocks)
        return UINT64_MAX;
    return (uint64_t)about.f_bavail * (uint64_t)about.f_bsize;
}

/* A descriptor, or a negated errno. A Python built for an old C library has no os.memfd_create. */
int odb_memory_file(const char *name)
{
    enum { CLOSE_ON_EXEC = 1 };
    long fd = syscall(SYS_memfd_create, name, CLOSE_ON_EXEC);
    return fd < 0 ? -errno : (int)fd;
}

/* Its magic number, or 0. */
uint32_t odb_file_system(int fd)
{
    struct statfs about;
    return fstatfs(fd, &about) ? 0 : (uint32_t)about.f_type;
}

int odb_is_networked(int fd)
{
    /* NFS, SMB, CIFS, SMB2, Ceph, AFS (two numbers), Coda and Lustre. */
    static const uint32_t kinds[] = {0x6969,     0x517B,     0xFF534D42, 0xFE534D42, 0x00C36400,
                                     0x5346414F, 0x6B414653, 0x73757245, 0x0BD00BD0};
    uint32_t kind = odb_file_system(fd);
    for (size_t i = 0; i < sizeof kinds / sizeof *kinds; i++)
        if (kind == kinds[i])
            return 1;
    return 0;
}
