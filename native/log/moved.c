/* Whether the log is still the file that its path leads to. A commit to any other would be lost. */
#include "internal.h"

#include <sys/stat.h>

/* ODB_MOVED if the log, or a folder above it, was removed, renamed or replaced. */
int odb_check_name(const odb_session *session, const odb_log *log)
{
    struct stat named, opened;
    if (!session->path[0] || odb_path_leads_to(session->path, log->device, log->inode))
        return ODB_OK;
    FENCE(); /* the caller goes on to ask the shared memory who has renamed it */
    if (fstat(log->fd, &opened))
        return -errno;
    if (!stat(session->path, &named))
        return named.st_ino == opened.st_ino && named.st_dev == opened.st_dev ? ODB_OK : ODB_MOVED;
    /* A process that has given up its rights since it opened the log may be unable to look. */
    return errno == ENOENT || errno == ENOTDIR || !opened.st_nlink ? ODB_MOVED : ODB_OK;
}

/* Also ODB_MOVED if the log was overwritten in place: no other log, and no older copy of this one,
 * has its last entry. The caller holds the commit lock. */
int odb_check_in_place(const odb_session *session, const odb_log *log)
{
    if (!session->path[0])
        return ODB_OK;
    TRY(odb_check_name(session, log));
    uint64_t last = MOST(log->tip.commit_at, log->tip.seal_at);
    int status = last ? odb_fragment_verify(log->fd, log->salt, last, log->tip.end) : ODB_OK;
    return status == ODB_DAMAGED ? ODB_MOVED : status;
}
