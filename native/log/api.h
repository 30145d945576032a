/* What Python sees of the log. cffi parses this file, so it has no #include or #if.
 * The ODB_..._PRIVATE fields are spelled out in internal.h and hidden from Python. */

/* A function that returns int gives one of these, or a negated errno. */
enum odb_status {
    ODB_OK,
    ODB_DAMAGED,    /* a checksum or the structure is wrong, at odb_damage_offset() */
    ODB_FOREIGN,    /* not an objdb file */
    ODB_NEWER,      /* a format version that we do not know */
    ODB_MISSING,    /* no such object, commit or entry */
    ODB_BUSY,       /* someone else has the lock */
    ODB_CONFLICT,   /* the last validation stage failed */
    ODB_STALE,      /* the log was replaced: open it again */
    ODB_UNFINISHED, /* a writer died or failed under the lock: recover first */
    ODB_STOPPED,    /* an earlier flush failed */
    ODB_UNKNOWN,    /* this flush failed; errno says why */
    ODB_CLOSED,
    ODB_MOVED,     /* the log was removed, renamed or overwritten */
    ODB_MOVED_LATE, /* the same, found when the commit was already in it */
    ODB_LOCKED,     /* the lock journal has moved since the commit was checked against it */
    ODB_BACKGROUND_DUE, /* these two are for Python: ODB_OK, with that set in the odb_outcome */
    ODB_LOW_ON_SPACE
};

enum { ODB_FORMAT_VERSION = 2, ODB_HEADER_SIZE = 36, ODB_PAGE_SIZE = 4096 };

int odb_damaged(uint64_t offset);
uint64_t odb_damage_offset(void);

/* crc32c.c */

uint32_t odb_crc32c(uint32_t crc, const void *data, size_t size);
uint32_t odb_crc32c_portable(uint32_t crc, const void *data, size_t size);
int odb_crc32c_uses_cpu(void);

/* entries.c, pages.c */

enum odb_entry_type { ODB_RECORD = 1, ODB_COMMIT, ODB_SEAL };

typedef struct {
    int type;
    uint64_t offset;
    uint64_t id;       /* record, commit: the commit id */
    uint64_t previous; /* record, commit: offset of the version or commit before, or 0 */
    uint64_t oid;      /* record */
    uint64_t parent, flushed, records;         /* commit */
    uint64_t next_oid, keep_history, surveyed; /* seal */
    /* A record's references, kind and state; a commit's write set, note and detail. */
    const char *part[3];
    uint64_t size[3];
} odb_entry;

typedef struct {
    odb_entry entry; /* valid until the cursor's next use */
    uint64_t next;   /* where that entry ends */
    ODB_CURSOR_PRIVATE
} odb_cursor;

odb_cursor *odb_cursor_new(void);
void odb_cursor_free(odb_cursor *cursor);
void odb_cursor_aim(odb_cursor *cursor, int fd, uint64_t salt);
int odb_cursor_read(odb_cursor *cursor, uint64_t offset);
int odb_cursor_resync(odb_cursor *cursor, uint64_t offset);
int odb_header_read(int fd, uint64_t salts[2], uint32_t *version);
int odb_is_log(const char *start, size_t size);

/* verify.c */

typedef struct odb_verifier odb_verifier;

odb_verifier *odb_verifier_new(int fd, uint64_t salt);
void odb_verifier_free(odb_verifier *verifier);
int odb_verify(odb_verifier *verifier, uint64_t until);

/* log.c, checkpoint.c, builder.c */

/* What the log says up to its last whole commit or seal. */
typedef struct {
    uint64_t end, id, commit_at, seal_at;
    uint64_t oldest, flushed, next_oid, keep_history, surveyed;
} odb_tip;

typedef struct {
    int fd;
    uint32_t format_version;
    uint64_t salt, generation;
    odb_tip tip;
    uint64_t checkpoint_end; /* how much of the log the loaded checkpoint covered */
    uint64_t far_behind;     /* a commit that some hundreds have followed, or 0 */
    int checkpoint_failed;   /* it turned out damaged, and the index was rebuilt */
    ODB_LOG_PRIVATE
} odb_log;

int odb_log_open(int fd, odb_log **log);
void odb_log_free(odb_log *log);
void odb_log_close(odb_log *log);
void odb_log_tip(odb_log *log, odb_tip *tip);
int odb_log_follow(odb_log *log, uint64_t id);
int odb_log_scan(odb_log *log, int verify_tail);
int odb_log_find_commit(odb_log *log, odb_cursor *cursor, uint64_t at);
uint64_t odb_log_index_bytes(odb_log *log);

int odb_is_checkpoint(const char *start, size_t size);
int odb_checkpoint_load(odb_log *log, int fd);
int odb_checkpoint_take(odb_log *log, odb_tip *tip, char **image, size_t *size);
void odb_checkpoint_free(char *image);

int odb_build_begin(int fd, uint64_t salt, odb_log **log);
int odb_build_put(odb_log *log, int type, uint64_t id, uint64_t oid, const char *part0,
                  size_t size0, const char *part1, size_t size1, const char *part2, size_t size2);
int odb_build_seal(odb_log *log, uint64_t next_oid, uint64_t keep_history, uint64_t surveyed);

/* compact.c */

typedef struct odb_copy odb_copy;

int odb_live_bytes(odb_log *log, uint64_t horizon, uint64_t end, uint64_t enough, uint64_t *bytes);
int odb_copy_begin(odb_log *source, odb_log *target, uint64_t horizon, odb_copy **copy);
int odb_copy_until(odb_copy *copy, uint64_t id);
void odb_copy_free(odb_copy *copy);

/* session.c, flush.c, commit.c, recovery.c */

/* Mapped by every process. The four marks are commit ids, so they outlive a compaction. */
typedef struct {
    uint64_t appended, visible, flushed, must_flush;
    uint64_t salt, generation; /* which log is in use; the generation grows when that changes */
    uint64_t end, allocated, next_oid, keep_history;
    uint64_t surveyed, checkpointed; /* where the log ended when each was last done */
    uint64_t failures;               /* odd from a failed flush until its recovery */
    uint32_t layout, holder, unfinished;
    ODB_SHARED_PRIVATE
} odb_shared;

typedef struct {
    odb_shared *shared;
    uint64_t flushes, validated, locked_ns;
    ODB_SESSION_PRIVATE
} odb_session;

/* The bytes of the lock file that are locked. */
enum odb_role {
    ODB_COMMITTING,
    ODB_OPENING,
    ODB_ALIVE,
    ODB_COMPACTING,
    ODB_CHECKPOINTING,
    ODB_JOURNALING
};

int odb_is_lock_file(const char *start, size_t size);
int odb_session_open(int lock_fd, const char *log_path, odb_session **session);
int odb_session_map(odb_session *session, int fd, int writable);
int odb_session_start(odb_session *session, int first);
int odb_session_close(odb_session *session);
void odb_session_abandon(odb_session *session);
void odb_session_free(odb_session *session);
int odb_session_announce(odb_session *session);
int odb_role_take(odb_session *session, int role, uint64_t owner);
void odb_role_drop(odb_session *session, int role, uint64_t owner);
int odb_role_is_taken(odb_session *session, int role);
uint64_t odb_role_owner(odb_session *session, int role);
int odb_log_claim(odb_log *log, uint64_t identity);
void odb_log_disclaim(odb_log *log);
uint64_t odb_reserve_oids(odb_session *session, uint64_t count);

int odb_lock(odb_session *session, uint64_t lock, uint32_t wait_ms);
void odb_unlock(odb_session *session, uint64_t lock);
int odb_catch_up(odb_session *session, odb_log *log);
int odb_flush_until(odb_session *session, odb_log *log, uint64_t id);

/* odb_commit takes its records as one buffer: this, the three parts, the next such header... */
typedef struct {
    char oid[8];
    uint32_t is_new, size[3];
} odb_change;

/* Or it takes a file of such buffers, each after one of these. */
typedef struct {
    uint64_t size, checksum;
} odb_batch;

enum odb_commit_flag {
    ODB_SYNC = 1,
    ODB_VOTE_ONLY = 2,
    ODB_READ_ALL = 4,
    ODB_PAST_LOCKS = 8,
    ODB_AHEAD = 16
};

typedef struct {
    uint64_t id, parent; /* set once the commit can be acknowledged */
    uint64_t missing;    /* the oid behind ODB_MISSING */
    int background_due;      /* a checkpoint or a compaction may be worth it */
    int low_on_space;   /* the log cannot grow for much longer */
} odb_outcome;

int odb_commit(odb_session *session, odb_log *log, uint64_t lock, uint32_t wait_ms, int flags,
               uint64_t since, uint64_t locks_seen, const char *reads, size_t reads_size,
               size_t count, const char *changes, size_t changes_size, int changes_fd,
               const char *note, size_t note_size, const char *detail, size_t detail_size,
               odb_outcome *outcome);
int odb_seal(odb_session *session, odb_log *log, uint64_t keep_history, int trim);
int odb_trim(odb_session *session, odb_log *log);
int odb_recover(odb_session *session, odb_log *log, int directory_fd, uint64_t *dropped);
int odb_switch(odb_session *session, odb_log *log, const char *source, const char *target,
               int directory_fd);

/* journal.c */

/* Where its head stands in the lock file's first page, and where its entries can begin. */
enum { ODB_JOURNAL_AT = 512, ODB_JOURNAL_DATA = 1024 };

uint64_t odb_journal_position(odb_shared *shared);
uint32_t odb_journal_start(odb_shared *shared, uint64_t position);
int odb_journal_join(odb_session *session, uint64_t *member);
int odb_journal_find_member(odb_session *session, uint64_t member);
int odb_journal_read(odb_session *session, char *data, size_t size, uint64_t offset);
int odb_journal_write(odb_session *session, int replace, const char *data, size_t size,
                      uint32_t wait_ms, uint64_t *position);
void odb_journal_alert(odb_shared *shared, uint64_t member);
int odb_await_journal(odb_shared *shared, uint64_t member, uint64_t position, uint32_t ms);
int odb_await_commit(odb_shared *shared, uint64_t after, uint32_t ms, int writable);

/* sparing.c */

int odb_spare(odb_session *session, uint64_t id, int wanted);
int odb_oldest_spared(odb_session *session, uint64_t *id);

/* thresholds.c. Tests lower these to make checkpoints and compactions frequent. */

extern uint64_t odb_checkpoint_step, odb_compaction_step;

int odb_checkpoint_due(odb_session *session, odb_log *log);
int odb_compaction_due(odb_session *session);
int odb_compaction_overdue(odb_session *session);

/* reads.c */

uintptr_t odb_functions_address(void);
