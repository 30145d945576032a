/* Locks on byte ranges of a file. They are open file description locks, which the kernel frees
 * when their holder dies, and which closing another descriptor of the file does not drop.
 * macOS has them too. The older locks of POSIX would not do: a program that merely copied the
 * log would lose them. */
#include "platform.h"

#include <fcntl.h>

#ifndef F_OFD_SETLK
#error "objdb needs open file description locks; on macOS, install Xcode's tools for 14 or later"
#endif

/* Lock or unlock without waiting. ODB_RANGE_TAKEN if another lock is in the way. */
int odb_range_lock(int fd, short type, off_t start, off_t length)
{
    struct flock lock = {.l_type = type, .l_start = start, .l_len = length};
    if (fcntl(fd, F_OFD_SETLK, &lock) != -1)
        return 0;
    return errno == EAGAIN || errno == EACCES ? ODB_RANGE_TAKEN : -errno;
}

/* ODB_RANGE_TAKEN if the range is locked through another open file description. */
int odb_range_test(int fd, off_t start, off_t length)
{
    struct flock lock = {.l_type = F_WRLCK, .l_start = start, .l_len = length};
    if (fcntl(fd, F_OFD_GETLK, &lock) == -1)
        return -errno;
    return lock.l_type == F_UNLCK ? 0 : ODB_RANGE_TAKEN;
}
