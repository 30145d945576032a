/* One handle's part in the lock file: the shared memory, and the locks. */
#include "internal.h"

#include <fcntl.h>
#include <stddef.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

enum { POLL_MS = 5, YIELD_US = 300 };

/* Writers of the two builds must not meet: one would never wake the other. */
enum { LINUX_LAYOUT = 0x6F620001, POSIX_LAYOUT = 0x6F628001 };
#ifdef ODB_POSIX
enum { LAYOUT = POSIX_LAYOUT };
#else
enum { LAYOUT = LINUX_LAYOUT };
#endif

static int is_known(uint32_t layout)
{
    return layout == LINUX_LAYOUT || layout == POSIX_LAYOUT;
}

/* Claims are locks on the log far past its end. */
static const off_t CLAIMS = (off_t)1 << 62;

static uint64_t nanoseconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec;
}

static int set_lock(int fd, short type, off_t start, off_t length)
{
    int status = odb_range_lock(fd, type, start, length);
    return status == ODB_RANGE_TAKEN ? ODB_BUSY : status;
}

static int find_lock(int fd, off_t start, off_t length)
{
    int status = odb_range_test(fd, start, length);
    return status == ODB_RANGE_TAKEN ? ODB_BUSY : status;
}

/* A session that a child has inherited is closed there, even before Python has noticed the fork. */
static int is_closed(odb_session *session)
{
    return LOAD(session->closed) || session->forks != odb_forks;
}

/* Refused once the session is closed, since its descriptor's number may have been reused. */
static int lock_role(odb_session *session, short type, int role)
{
    TRY(odb_enter(session));
    int status = set_lock(session->lock_fd, type, role, 1);
    odb_leave(session);
    return status;
}

/* Until the session ends, tell other openers that the shared memory is in use. */
int odb_session_announce(odb_session *session)
{
    return lock_role(session, F_RDLCK, ODB_ALIVE);
}

/* The threads of one session share its file locks, so `owner` decides among them. */
int odb_role_take(odb_session *session, int role, uint64_t owner)
{
    uint64_t nobody = 0;
    if (is_closed(session))
        return ODB_CLOSED;
    if (!__atomic_compare_exchange_n(&session->owners[role], &nobody, owner, 0, __ATOMIC_SEQ_CST,
                                     __ATOMIC_SEQ_CST))
        return ODB_BUSY;
    int status = lock_role(session, F_WRLCK, role);
    if (status)
        STORE(session->owners[role], 0);
    return status;
}

/* Does nothing unless `owner` has the role. */
void odb_role_drop(odb_session *session, int role, uint64_t owner)
{
    if (LOAD(session->owners[role]) != owner)
        return;
    lock_role(session, F_UNLCK, role);
    STORE(session->owners[role], 0);
}

/* ODB_BUSY if anyone has the role; for ODB_ALIVE, any other session. */
int odb_role_is_taken(odb_session *session, int role)
{
    TRY(odb_enter(session));
    int status = LOAD(session->owners[role]) ? ODB_BUSY : find_lock(session->lock_fd, role, 1);
    odb_leave(session);
    return status;
}

/* Who has the role through this session, or 0. */
uint64_t odb_role_owner(odb_session *session, int role)
{
    return LOAD(session->owners[role]);
}

int odb_holds_lock(odb_session *session, uint64_t lock)
{
    return lock && LOAD(session->owners[ODB_COMMITTING]) == lock;
}

/* Mark the log with the identity of our lock file. ODB_BUSY if it is in use under another. */
int odb_log_claim(odb_log *log, uint64_t identity)
{
    off_t ours = CLAIMS + 1 + (off_t)(identity >> 4);
    TRY(set_lock(log->fd, F_RDLCK, ours, 1));
    TRY(find_lock(log->fd, CLAIMS, ours - CLAIMS));
    return find_lock(log->fd, ours + 1, 0);
}

void odb_log_disclaim(odb_log *log)
{
    set_lock(log->fd, F_UNLCK, CLAIMS, 0);
}

/* Whether a file that starts with these bytes is a lock file. It has no layout yet while its first
 * session starts, and is then known by its size: the shared memory, and perhaps a pid. */
int odb_is_lock_file(const char *start, size_t size)
{
    uint32_t layout;
    if (size < sizeof(odb_shared))
        return 0;
    memcpy(&layout, start + offsetof(odb_shared, layout), sizeof layout);
    return is_known(layout) ||
           (!layout && (size == sizeof(odb_shared) || size == sizeof(odb_shared) + 4));
}

/* On success the session owns the descriptor. */
int odb_session_open(int lock_fd, const char *log_path, odb_session **result)
{
    TRY(odb_make_private(lock_fd));
    odb_session *session = *result = calloc(1, sizeof *session + strlen(log_path) + 1);
    if (!session)
        return -ENOMEM;
    session->path = strcpy((char *)(session + 1), log_path);
    session->lock_fd = lock_fd;
    session->pid = (uint32_t)getpid();
    session->forks = odb_forks;
    return ODB_OK;
}

/* Map the shared memory. `fd` must not be the descriptor that holds the locks, since a mapping
 * that a child inherits would keep them alive. */
int odb_session_map(odb_session *session, int fd, int writable)
{
    uint64_t size;
    TRY(odb_file_size(fd, &size));
    if (size < sizeof(odb_shared))
        return ODB_FOREIGN;
    int protection = PROT_READ | (writable ? PROT_WRITE : 0);
    void *memory = mmap(NULL, sizeof(odb_shared), protection, MAP_SHARED, fd, 0);
    if (memory == MAP_FAILED)
        return -errno;
    session->shared = memory;
    return ODB_OK;
}

/* The first session finds the memory zeroed, and leaves the log to be recovered.
 * EPROTO if writers of the other build have it. */
int odb_session_start(odb_session *session, int first)
{
    if (first) {
        STORE(session->shared->unfinished, 1);
        STORE(session->shared->layout, LAYOUT);
    }
    uint32_t layout = LOAD(session->shared->layout);
    return layout == LAYOUT ? ODB_OK : is_known(layout) ? -EPROTO : ODB_FOREIGN;
}

/* Whatever writes to the log or the shared memory runs between odb_enter and odb_leave. */
int odb_enter(odb_session *session)
{
    ADD(session->busy, 1);
    if (!is_closed(session))
        return ODB_OK;
    odb_leave(session);
    return ODB_CLOSED;
}

void odb_leave(odb_session *session)
{
    ADD(session->busy, -1);
}

/* Wait for the calls that are under way, and let go of the locks and the descriptor. */
int odb_session_close(odb_session *session)
{
    if (SWAP(session->closed, 1) || session->forks != odb_forks)
        return ODB_OK;
    while (LOAD(session->busy))
        usleep(100);
    set_lock(session->lock_fd, F_UNLCK, 0, 0);
    odb_unlock(session, LOAD(session->owners[ODB_COMMITTING]));
    odb_close_private(SWAP(session->lock_fd, -1));
    return ODB_OK;
}

/* For a forked child. It must not unlock: the locks are its parent's. */
void odb_session_abandon(odb_session *session)
{
    if (session->lock_fd >= 0)
        odb_close_private(session->lock_fd);
    session->lock_fd = -1;
    session->closed = 1;
    memset(session->owners, 0, sizeof session->owners);
}

void odb_session_free(odb_session *session)
{
    odb_session_abandon(session);
    if (session->shared)
        munmap(session->shared, sizeof(odb_shared));
    free(session);
}

uint64_t odb_reserve_oids(odb_session *session, uint64_t count)
{
    return ADD(session->shared->next_oid, count);
}

static int try_lock(odb_session *session, uint64_t lock)
{
    TRY(odb_role_take(session, ODB_COMMITTING, lock));
    STORE(session->shared->holder, session->pid);
    session->locked_at = nanoseconds();
    return ODB_OK;
}

/* Take the commit lock. A signal ends the wait early, so that Python can handle it. */
int odb_acquire(odb_session *session, uint64_t lock, uint32_t wait_ms)
{
    odb_event *unlocked = &session->shared->unlocked;
    for (uint64_t deadline = 0;;) {
        uint32_t sequence = LOAD(unlocked->sequence);
        int status = try_lock(session, lock);
        if (status != ODB_BUSY)
            return status;
        if (!deadline)
            deadline = nanoseconds() + (uint64_t)wait_ms * 1000000;
        if (nanoseconds() >= deadline || odb_event_wait(unlocked, sequence, POLL_MS) == EINTR)
            return ODB_BUSY;
    }
}

/* Take the commit lock in order to keep it for a while. */
int odb_lock(odb_session *session, uint64_t lock, uint32_t wait_ms)
{
    if (odb_holds_lock(session, lock))
        return ODB_OK;
    /* Let the waiters that our last unlock woke go first, or a loop of locks would starve them. */
    if (SWAP(session->contended, 0) && wait_ms)
        usleep(YIELD_US);
    TRY(odb_enter(session));
    int status = odb_acquire(session, lock, wait_ms);
    odb_leave(session);
    return status;
}

/* Does nothing unless `lock` holds the lock. */
void odb_unlock(odb_session *session, uint64_t lock)
{
    if (!odb_holds_lock(session, lock))
        return;
    session->locked_ns += nanoseconds() - session->locked_at;
    odb_role_drop(session, ODB_COMMITTING, lock);
    STORE(session->contended, (uint32_t)odb_event_notify(&session->shared->unlocked));
}
