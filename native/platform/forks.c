/* What a forked child must do at once. A server such as uWSGI forks in C, where Python's own
 * hooks do not run, and the child may never call us again. */
#include "system.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>
#ifdef __APPLE__
#include <libproc.h>
#endif

typedef struct {
    dev_t device;
    ino_t inode; /* 0 for a descriptor that is not private */
} identity;

static identity identity_from(int fd, const struct stat *about)
{
#ifdef __APPLE__
    /* A TCP socket has no inode there, but the kernel has a number for it. */
    struct socket_fdinfo info;
    if (S_ISSOCK(about->st_mode) &&
        proc_pidfdinfo(getpid(), fd, PROC_PIDFDSOCKETINFO, &info, sizeof info) > 0)
        return (identity){0, info.psi.soi_so};
#endif
    (void)fd;
    return (identity){about->st_dev, about->st_ino};
}

static identity identity_of(int fd)
{
    struct stat about;
    return fstat(fd, &about) ? (identity){0} : identity_from(fd, &about);
}

static int leads_to(int fd, identity file)
{
    identity found = identity_of(fd);
    return found.inode == file.inode && found.device == file.device;
}

uint64_t odb_forks, odb_forks_made;

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static identity *private_files; /* by descriptor */
static size_t capacity;

static void before_fork(void)
{
    pthread_mutex_lock(&mutex);
}

static void in_parent(void)
{
    ADD(odb_forks_made, 1);
    pthread_mutex_unlock(&mutex);
}

/* The child's copy of a descriptor would keep the locks of a dead parent alive. Each is replaced
 * with one that can do nothing, and not closed, because its owner will still close that number. */
static void in_child(void)
{
    int placeholder = odb_system_open_root();
    for (size_t fd = 0; fd < capacity; fd++) {
        if (!private_files[fd].inode || !leads_to((int)fd, private_files[fd]))
            continue;
        if (placeholder >= 0) {
            dup2(placeholder, (int)fd);
            fcntl((int)fd, F_SETFD, FD_CLOEXEC);
        } else { /* every number is in use, so this one is the next to be given out */
            close((int)fd);
            odb_system_open_root();
        }
        private_files[fd] = identity_of((int)fd);
    }
    if (placeholder >= 0)
        close(placeholder);
    odb_forks++;
    pthread_mutex_unlock(&mutex);
}

__attribute__((constructor)) static void install_handlers(void)
{
    pthread_atfork(before_fork, in_parent, in_child);
}

static int grow_table(size_t fd)
{
    if (fd < capacity)
        return 0;
    identity *grown = realloc(private_files, (2 * fd + 16) * sizeof *grown);
    if (!grown)
        return -ENOMEM;
    memset(grown + capacity, 0, (2 * fd + 16 - capacity) * sizeof *grown);
    private_files = grown;
    capacity = 2 * fd + 16;
    return 0;
}

/* Keep this descriptor from every child, for as long as it leads to the same file or socket. */
int odb_make_private(int fd)
{
    struct stat about;
    if (fstat(fd, &about))
        return -errno;
    pthread_mutex_lock(&mutex);
    int status = grow_table((size_t)fd);
    if (!status)
        private_files[fd] = identity_from(fd, &about);
    pthread_mutex_unlock(&mutex);
    return status;
}

/* A child that became a daemon may have given the number to a file of its own, which then stays. */
void odb_close_private(int fd)
{
    pthread_mutex_lock(&mutex);
    identity file = (size_t)fd < capacity ? private_files[fd] : (identity){0};
    if (!file.inode || leads_to(fd, file))
        close(fd);
    if (file.inode)
        private_files[fd].inode = 0;
    pthread_mutex_unlock(&mutex);
}
