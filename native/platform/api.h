/* What Python sees of the platform. cffi parses this file, so it has no #include or #if. */

/* forks.c */

extern uint64_t odb_forks;      /* how many lie between the first process and this one */
extern uint64_t odb_forks_made; /* by this process and its ancestors */

int odb_make_private(int fd);
void odb_close_private(int fd); /* only for one that was made private */
int close(int fd);

/* io.c */

enum odb_io_op { ODB_READ, ODB_WRITE, ODB_FLUSH, ODB_TRUNCATE, ODB_RENAME, ODB_FLUSH_DIRECTORY };

typedef struct {
    int op, fd;
    uint64_t offset, size;
    const char *data;   /* the bytes to write, or the path to rename */
    const char *target; /* the path to rename to */
} odb_io_call;

/* Called before each I/O call. Returns 0 to let it run, a negated errno to fail it, or a
 * positive size to cut a read or write short. */
extern int (*odb_io_hook)(const odb_io_call *call);

int odb_write(int fd, const void *data, size_t size, uint64_t offset);
int odb_rename(const char *source, const char *target, int replace);
int odb_flush_directory(int fd);

/* linux.c, posix.c. These return a descriptor, or a negated errno. */

int odb_memory_file(const char *name);
int odb_memory_file_open(int fd, int writable);

/* volumes.c */

int odb_is_networked(int fd);
/* The name of a file system that works under one kernel, but does not show who else uses its
 * files; or NULL. */
const char *odb_shared_folder_kind(int fd);

/* access_lists.c */

void odb_copy_access_list(int source, int target);
