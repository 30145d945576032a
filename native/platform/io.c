/* Every read, write, flush and rename passes through here, where tests plant their faults. */
#include "system.h"

#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

enum { LARGEST_TRANSFER = 1 << 30 }; /* macOS refuses 2 GiB, where Linux would do a part */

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
    size = LEAST(size, (size_t)(verdict ? verdict : LARGEST_TRANSFER));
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
    int verdict = ask_hook((odb_io_call){ODB_READ, fd, offset, size, data, NULL});
    if (verdict < 0)
        return verdict == -EINTR ? -EAGAIN : verdict;
    if (verdict > 0)
        size = LEAST(size, (size_t)verdict);
    ssize_t moved = odb_system_read_cached(fd, data, size, offset);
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
    return fstat(fd, &about) || S_ISDIR(about.st_mode) ? odb_system_flush_directory(fd)
                                                       : odb_system_flush_volume(fd);
}

static int control(int op, int fd, uint64_t offset)
{
    int status;
    do {
        status = ask_hook((odb_io_call){op, fd, offset, 0, NULL, NULL});
        if (status < 0)
            continue;
        if (op == ODB_TRUNCATE)
            status = ftruncate(fd, (off_t)offset) ? -errno : 0;
        else
            status = op == ODB_FLUSH ? odb_system_flush(fd) : flush_names(fd);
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
    int verdict = ask_hook((odb_io_call){ODB_RENAME, -1, 0, 0, source, target});
    if (verdict < 0)
        return verdict;
    FENCE(); /* whoever sees the new name must see what the shared memory said before */
    if (replace)
        return rename(source, target) ? -errno : 0;
    int status = odb_system_rename_new(source, target);
    if (status != -ENOTSUP)
        return status;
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
