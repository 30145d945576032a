/* Tests of the log that need no Python, for a C library that has none at hand. `.ci/musl` and
 * `.ci/arm` run them, and `.ci/macos` links them. Give it an empty folder. The files that it leaves
 * there under the names `same*` are the same bytes on every platform. */
#include "log/internal.h"

#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#define CHECK(condition) ((condition) ? (void)0 : fail(#condition, __LINE__))
#define OK(call) CHECK((call) == ODB_OK)

enum { OBJECTS = 600, WRITERS = 3, COMMITS = 40, LOCK = 1, WAIT_MS = 60000 };

static char noise[20000];

static void fail(const char *condition, int line)
{
    fprintf(stderr, "line %d: expected %s (errno %d)\n", line, condition, errno);
    exit(1);
}

static int open_file(const char *name)
{
    int fd = open(name, O_RDWR | O_CREAT, 0600);
    CHECK(fd >= 0);
    return fd;
}

static void test_checksums_match_the_published_value_and_each_other(void)
{
    CHECK(odb_crc32c(0, "123456789", 9) == 0xE3069283);
    for (size_t size = 0; size < 5000; size++) {
        const char *data = noise + size % 9;
        CHECK(odb_crc32c(7, data, size) == odb_crc32c_portable(7, data, size));
    }
    CHECK(odb_crc32c_uses_cpu());
}

static size_t size_of_object(uint64_t oid)
{
    return oid * oid % 9001; /* some span three pages */
}

static void build(const char *name)
{
    odb_log *log;
    OK(odb_build_begin(open_file(name), 0xFEDCBA9876543210u, &log));
    for (uint64_t oid = 0; oid < OBJECTS; oid++) {
        OK(odb_build_put(log, ODB_RECORD, oid + 1, oid, "", 0, "kind", 4, noise + oid,
                         size_of_object(oid)));
        OK(odb_build_put(log, ODB_COMMIT, oid + 1, 0, "", 0, "\xC3\xA9", 2, "", 0));
    }
    OK(odb_build_seal(log, OBJECTS, 0, 0));
    odb_log_free(log);
}

static void test_a_log_is_read_back_through_its_checkpoint(void)
{
    odb_log *log;
    odb_tip tip;
    char *image;
    size_t size;
    build("same.db");
    OK(odb_log_open(open_file("same.db"), &log));
    OK(odb_log_scan(log, 1));
    OK(odb_checkpoint_take(log, &tip, &image, &size));
    int checkpoint = open_file("same.db-index");
    OK(odb_write(checkpoint, image, size, 0));
    odb_checkpoint_free(image);
    odb_log_free(log);

    odb_cursor *cursor = odb_cursor_new();
    OK(odb_log_open(open_file("same.db"), &log));
    OK(odb_checkpoint_load(log, checkpoint));
    for (uint64_t oid = 0; oid < OBJECTS; oid++) {
        OK(odb_read_record(log, cursor, oid, OBJECTS));
        CHECK(cursor->entry.size[2] == size_of_object(oid));
        CHECK(!memcmp(cursor->entry.part[2], noise + oid, size_of_object(oid)));
    }
    CHECK(!log->checkpoint_failed);
    odb_cursor_free(cursor);
    odb_log_free(log);
}

static void test_a_flipped_byte_is_damage(void)
{
    odb_log *log;
    char byte;
    build("flipped.db");
    int fd = open_file("flipped.db");
    CHECK(pread(fd, &byte, 1, 100000) == 1);
    OK(odb_write(fd, &(char){(char)~byte}, 1, 100000));
    OK(odb_log_open(fd, &log));
    CHECK(odb_log_scan(log, 1) == ODB_DAMAGED);
    odb_log_free(log);
}

static void test_a_rename_replaces_only_when_told_to(void)
{
    close(open_file("one"));
    close(open_file("two"));
    CHECK(odb_rename("one", "two", 0) == -EEXIST);
    OK(odb_rename("one", "three", 0));
    OK(odb_rename("three", "two", 1));
    CHECK(access("one", F_OK) && access("three", F_OK) && !access("two", F_OK));
}

static void test_a_lock_belongs_to_its_descriptor(void)
{
    const off_t far = (off_t)1 << 62;
    int holder = open_file("locks"), other = open_file("locks");
    OK(odb_range_lock(holder, F_WRLCK, far, 1));
    close(open_file("locks"));
    CHECK(odb_range_lock(other, F_RDLCK, far, 1) == ODB_RANGE_TAKEN);
    CHECK(odb_range_test(other, 1, 0) == ODB_RANGE_TAKEN);
    OK(odb_range_test(other, 0, far));
    OK(odb_range_test(holder, far, 1));
    close(holder);
    OK(odb_range_test(other, far, 1));
    close(other);
}

static void *notify(void *event)
{
    while (!LOAD(((odb_event *)event)->has_waiters))
        usleep(100);
    odb_event_notify(event);
    return NULL;
}

static void test_a_wait_ends_at_its_limit_or_its_event(void)
{
    odb_event idle = {0}, event = {0};
    pthread_t thread;
    CHECK(odb_event_wait(&idle, 0, 2) == ETIMEDOUT);
    OK(pthread_create(&thread, NULL, notify, &event));
    OK(odb_event_wait(&event, 0, 4000));
    OK(pthread_join(thread, NULL));
}

/* Writers that each add to a count, which is the state of object 0. */

static odb_session *join(int first)
{
    odb_session *session;
    int fd = open_file("count.db-lock");
    if (first)
        OK(odb_truncate(fd, ODB_PAGE_SIZE));
    OK(odb_session_open(open_file("count.db-lock"), "count.db", &session));
    OK(odb_session_map(session, fd, 1));
    OK(odb_session_start(session, first));
    OK(odb_session_announce(session));
    close(fd);
    return session;
}

/* Take the commit lock, and open the log as far as it goes. */
static odb_log *lock_log(odb_session *session)
{
    odb_log *log;
    uint64_t dropped;
    OK(odb_lock(session, LOCK, WAIT_MS));
    OK(odb_log_open(open_file("count.db"), &log));
    log->generation = LOAD(session->shared->generation);
    int status = odb_catch_up(session, log);
    OK(status == ODB_UNFINISHED ? odb_recover(session, log, -1, &dropped) : status);
    return log;
}

static uint64_t count_in(odb_log *log)
{
    uint64_t count;
    odb_cursor *cursor = odb_cursor_new();
    OK(odb_read_record(log, cursor, 0, log->tip.id));
    memcpy(&count, cursor->entry.part[2], sizeof count);
    odb_cursor_free(cursor);
    return count;
}

static void add_one(odb_session *session)
{
    odb_log *log = lock_log(session);
    odb_outcome outcome = {0};
    struct {
        odb_change head;
        uint64_t count;
    } change = {{.size = {0, 0, sizeof change.count}}, count_in(log) + 1};
    OK(odb_commit(session, log, LOCK, WAIT_MS, ODB_SYNC, log->tip.id, 0, "", 0, 1,
                  (char *)&change, sizeof change, -1, "", 0, "", 0, &outcome));
    odb_log_free(log);
}

static int die_in_mid_write(const odb_io_call *call)
{
    static int writes;
    if (call->op == ODB_WRITE && writes++)
        kill(getpid(), SIGKILL);
    return call->op == ODB_WRITE ? 20 : 0;
}

static void test_writers_that_are_killed_lose_and_block_nothing(void)
{
    odb_log *log;
    OK(odb_build_begin(open_file("count.db"), 1, &log));
    OK(odb_build_put(log, ODB_RECORD, 1, 0, "", 0, "", 0, (char *)&(uint64_t){0}, 8));
    OK(odb_build_put(log, ODB_COMMIT, 1, 0, "", 0, "", 0, "", 0));
    OK(odb_build_seal(log, 1, 0, 0));
    odb_log_free(log);
    odb_session *session = join(1);
    for (int i = 0; i < WRITERS; i++) {
        if (fork())
            continue;
        session = join(0);
        for (int commits = 0; commits < COMMITS; commits++)
            add_one(session);
        odb_log_free(lock_log(session)); /* so that the next write is not one of a recovery */
        odb_io_hook = die_in_mid_write;
        add_one(session);
        exit(0);
    }
    for (int i = 0, how; i < WRITERS; i++)
        CHECK(wait(&how) > 0 && WIFSIGNALED(how) && WTERMSIG(how) == SIGKILL);
    log = lock_log(session);
    CHECK(count_in(log) == WRITERS * COMMITS);
    odb_log_free(log);
    odb_session_free(session);
}

#ifdef __linux__
#include <sys/vfs.h>

static uint32_t pretended_kind;

/* The linker is told to call this in place of fstatfs. */
int __wrap_fstatfs(int fd, struct statfs *about)
{
    (void)fd;
    *about = (struct statfs){.f_type = pretended_kind};
    return 0;
}

static int is_shared_folder(uint32_t kind, const char *name)
{
    pretended_kind = kind;
    return !odb_is_networked(0) && strstr(odb_shared_folder_kind(0), name);
}

static void test_file_systems_are_known_by_their_numbers(void)
{
    CHECK(is_shared_folder(0x01021997, "9p"));
    CHECK(is_shared_folder(0x65735546, "virtiofs"));
    CHECK(is_shared_folder(0x786F4256, "vboxsf"));
    pretended_kind = 0xFF534D42; /* CIFS */
    CHECK(odb_is_networked(0));
    pretended_kind = 0xEF53; /* ext4 */
    CHECK(!odb_is_networked(0) && !odb_shared_folder_kind(0));
}
#endif

int main(int count, char **arguments)
{
    CHECK(count == 2 && !chdir(arguments[1]));
    for (uint32_t i = 0, state = 1; i < sizeof noise; i++)
        noise[i] = (char)((state = state * 1664525 + 1013904223) >> 24);
    test_checksums_match_the_published_value_and_each_other();
    test_a_log_is_read_back_through_its_checkpoint();
    test_a_flipped_byte_is_damage();
    test_a_rename_replaces_only_when_told_to();
    test_a_lock_belongs_to_its_descriptor();
    test_a_wait_ends_at_its_limit_or_its_event();
    test_writers_that_are_killed_lose_and_block_nothing();
#ifdef __linux__
    test_file_systems_are_known_by_their_numbers();
#endif
    return 0;
}
