/* What the log's C files share among themselves. */
#ifndef ODB_INTERNAL_H
#define ODB_INTERNAL_H

#include "platform/platform.h"

typedef struct {
    char *data;
    size_t size, capacity;
} odb_buffer;

typedef struct {
    const void *data;
    size_t size;
} odb_span;

/* Appends entries to a file through a buffer. */
typedef struct {
    int fd;
    uint32_t seed;
    uint64_t at; /* where the buffer goes */
    odb_buffer buffer;
} odb_writer;

enum { ODB_SLOTS = 512 };

typedef struct {
    uint64_t key;       /* oid / ODB_SLOTS + 1; 0 marks a free place in the table */
    uint64_t *slots;    /* NULL while the page is only in the checkpoint */
    uint64_t stored_at; /* its place there */
    uint32_t crc;
} odb_page;

/* An array from oid to offset, in pages that a hash table finds. */
typedef struct {
    odb_page *table;
    size_t capacity, count;
} odb_index;

typedef struct odb_chain odb_chain;

enum { ODB_RECENT_COMMITS = 256 };

typedef struct {
    uint64_t id, parent, previous;
    uint64_t start, size; /* of its write set, among all the bytes that were ever added */
} odb_recent_commit;

/* Two rings. */
typedef struct {
    uint64_t count, bytes;
    odb_recent_commit commits[ODB_RECENT_COMMITS];
    char oids[32 << 10];
} odb_recent;

/* Some bytes of a file, read ahead. */
typedef struct {
    uint64_t at;
    size_t readahead;
    odb_buffer bytes;
} odb_window;

#define ODB_CURSOR_PRIVATE                                                                         \
    int fd;                                                                                        \
    uint32_t seed;                                                                                 \
    uint64_t log_serial, final_until; /* whose bytes it has read, and how far they are final */    \
    int nonblocking; /* if not 0: EAGAIN rather than wait, or read more times than this */         \
    odb_window window, earlier; /* two, since a scan alternates between nodes and their objects */ \
    odb_buffer joined, oids; /* the fragments of an entry, and its packed list unpacked */

#define ODB_LOG_PRIVATE                                                                            \
    pthread_mutex_t mutex; /* guards the index, the tip and the cursor */                          \
    uint64_t serial;       /* unlike its address, never given to another */                        \
    odb_chain *chains;     /* see shortcuts.c */                                                   \
    odb_recent recent;                                                                             \
    odb_index index;                                                                               \
    odb_cursor cursor;                                                                             \
    uint64_t device, inode, forks; /* the last is odb_forks when it was opened */                  \
    int checkpoint_fd, closed;     /* its descriptors are closed */                                \
    odb_writer writer; /* these two serve builder.c */                                             \
    uint64_t uncommitted;

#define ODB_SHARED_PRIVATE                                                                         \
    uint32_t flushing;                                                                             \
    odb_event unlocked, flush_done;

#define ODB_SESSION_PRIVATE                                                                        \
    int lock_fd;                                                                                   \
    char *path; /* the log's; empty for one in memory */                                           \
    uint32_t pid, flushing, busy, closed, contended;                                               \
    uint64_t forks; /* odb_forks when it was opened */                                             \
    uint64_t locked_at, owners[8]; /* who has each odb_role through this session, or 0 */

#include "api.h"

static inline uint64_t odb_oid_number(const char *oid)
{
    uint64_t number = 0;
    for (int i = 0; i < 8; i++)
        number = number << 8 | (unsigned char)oid[i];
    return number;
}

/* buffer.c */
int odb_buffer_reserve(odb_buffer *buffer, size_t extra);
int odb_buffer_add(odb_buffer *buffer, const void *data, size_t size);
void odb_buffer_free(odb_buffer *buffer);

/* changes.c */
typedef struct {
    odb_span given, left;
    int fd; /* of the batches that follow those bytes, or -1 */
    uint64_t offset;
    odb_buffer batch;
} odb_changes;

void odb_changes_rewind(odb_changes *changes);
int odb_changes_next(odb_changes *changes, odb_change *head, odb_entry *record);

/* pages.c */
int odb_fragment_verify(int fd, uint64_t salt, uint64_t offset, uint64_t end);
int odb_header_write(int fd, uint64_t salt);
void odb_cursor_clear(odb_cursor *cursor);
void odb_cursor_forget(odb_cursor *cursor, uint64_t from);
int odb_pages_read(odb_cursor *cursor, uint64_t *offset, odb_span *payload);
int odb_pages_find(odb_cursor *cursor, uint64_t *offset);
odb_writer odb_writer_at(int fd, uint64_t salt, uint64_t offset);
uint64_t odb_writer_end(const odb_writer *writer);
int odb_pages_put(odb_writer *writer, odb_span *pieces, int count, uint64_t *offset);
int odb_writer_drain(odb_writer *writer);

/* entries.c */
int odb_entry_put(odb_writer *writer, odb_entry *entry);

/* index.c */
odb_page *odb_index_find(const odb_index *index, uint64_t oid);
odb_page *odb_index_add(odb_index *index, uint64_t oid);
uint64_t *odb_page_slots(odb_page *page);
void odb_index_free(odb_index *index);

/* log.c and checkpoint.c. The caller holds the log's mutex. */
int odb_log_new(int fd, uint64_t salt, odb_log **log);
int odb_log_get(odb_log *log, uint64_t oid, uint64_t *offset);
int odb_log_slot(odb_log *log, uint64_t oid, uint64_t **slot);
int odb_log_set(odb_log *log, uint64_t oid, uint64_t offset);
int odb_log_replay(odb_log *log, uint64_t id, uint64_t end);
void odb_tip_advance(odb_tip *tip, const odb_entry *entry, uint64_t end);
int odb_checkpoint_fetch(odb_log *log, odb_page *page);

/* reads.c. It takes the log's mutex itself. */
int odb_read_record(odb_log *log, odb_cursor *cursor, uint64_t oid, uint64_t at);

/* The extension in records/ is another library, so it calls the log through this table. */
typedef struct {
    odb_cursor *(*cursor_new)(void);
    void (*cursor_free)(odb_cursor *cursor);
    void (*buffer_free)(odb_buffer *buffer);
    int (*read_record)(odb_log *log, odb_cursor *cursor, uint64_t oid, uint64_t at);
    int (*read_commits)(odb_log *log, odb_cursor *cursor, uint64_t offset, uint64_t since,
                        uint64_t until, odb_buffer *found, uint64_t *next);
    int (*read_write_sets)(odb_log *log, odb_cursor *cursor, uint64_t since, uint64_t until,
                           odb_buffer *found);
    __typeof__(odb_commit) *commit;
} odb_log_functions;

/* recent.c */
void odb_remember(odb_log *log, const odb_entry *commit);
int odb_recall(const odb_recent *recent, uint64_t back, odb_entry *commit);

/* shortcuts.c */
uint64_t odb_take_shortcut(odb_log *log, uint64_t name, const odb_entry *entry, uint64_t at);
void odb_free_shortcuts(odb_log *log);

/* builder.c */
int odb_build_entry(odb_log *log, odb_entry *entry);

/* session.c */
int odb_holds_lock(odb_session *session, uint64_t lock);
int odb_enter(odb_session *session);
void odb_leave(odb_session *session);
int odb_acquire(odb_session *session, uint64_t lock, uint32_t wait_ms);

/* journal.c */
typedef struct {
    uint64_t position, members;
    uint32_t start[2]; /* by the lowest bit of the generation */
    odb_event moved, committed;
    odb_event alerts[48]; /* by a member's number */
} odb_journal;

void odb_announce_commit(odb_shared *shared, uint64_t gap);

/* moved.c */
int odb_check_name(const odb_session *session, const odb_log *log);
int odb_check_in_place(const odb_session *session, const odb_log *log);

/* flush.c */
void odb_raise_mark(uint64_t *mark, uint64_t id);
int odb_stop_writers(odb_shared *shared, int status);
int odb_flush_now(odb_session *session, odb_log *log);
int odb_await_flush(odb_session *session, odb_log *log, uint64_t id, uint64_t failures);

/* recovery.c */
void odb_publish_log(odb_shared *shared, odb_log *log);

#endif
