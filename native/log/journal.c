/* The lock journal, and sleeping until it moves or a commit is visible. Both live in the lock file.
 *
 * A position is a generation in its high half, and where the entries end in its low half, or 0 if
 * there are none. Entries are written first and published by one store, so a writer may be killed
 * at any point, and readers take no lock. */
#include "internal.h"

#include <fcntl.h>
#include <unistd.h>

enum { MAX_END = 1 << 30, SPIN_US = 20, SLEEP_US = 1000, SPINS = 50, QUIET_US = 1000 };

/* Each member locks one byte from here on. */
static const off_t MEMBERS = (off_t)1 << 40;

static odb_journal *journal_of(odb_shared *shared)
{
    return (odb_journal *)((char *)shared + ODB_JOURNAL_AT);
}

static uint64_t unless_empty(uint64_t position)
{
    return (uint32_t)position ? position : 0;
}

/* 0 if it is empty. */
uint64_t odb_journal_position(odb_shared *shared)
{
    return unless_empty(LOAD(journal_of(shared)->position));
}

/* Where the entries begin. It holds until a position of another generation is published. */
uint32_t odb_journal_start(odb_shared *shared, uint64_t position)
{
    return LOAD(journal_of(shared)->start[position >> 32 & 1]);
}

int odb_journal_join(odb_session *session, uint64_t *member)
{
    TRY(odb_enter(session));
    *member = ADD(journal_of(session->shared)->members, 1) + 1;
    int status = odb_range_lock(session->lock_fd, F_WRLCK, MEMBERS + (off_t)*member, 1);
    odb_leave(session);
    return status == ODB_RANGE_TAKEN ? ODB_BUSY : status;
}

/* ODB_BUSY if another session is that member. */
int odb_journal_find_member(odb_session *session, uint64_t member)
{
    TRY(odb_enter(session));
    int status = odb_range_test(session->lock_fd, MEMBERS + (off_t)member, 1);
    odb_leave(session);
    return status == ODB_RANGE_TAKEN ? ODB_BUSY : status;
}

int odb_journal_read(odb_session *session, char *data, size_t size, uint64_t offset)
{
    size_t got;
    TRY(odb_enter(session));
    int status = odb_read(session->lock_fd, data, size, offset, &got);
    FENCE(); /* the caller goes on to check that the position's generation is still the same */
    odb_leave(session);
    return status ? status : got == size ? ODB_OK : ODB_MISSING;
}

static int publish(odb_session *session, int replace, const char *data, size_t size,
                   uint64_t *position)
{
    odb_journal *journal = journal_of(session->shared);
    uint64_t now = LOAD(journal->position), generation = now >> 32, at = (uint32_t)now;
    if (replace && unless_empty(now) != *position)
        return ODB_CONFLICT;
    int restarts = replace || !at;
    /* The entries that are replaced stay whole until the new ones are published. */
    if (!at || (replace && ODB_JOURNAL_DATA + size <= odb_journal_start(session->shared, now)))
        at = ODB_JOURNAL_DATA;
    if (at + size > MAX_END)
        return -EFBIG;
    if (size)
        TRY(odb_write(session->lock_fd, data, size, at));
    if (restarts)
        STORE(journal->start[++generation & 1], (uint32_t)at);
    now = generation << 32 | (size ? at + size : 0);
    STORE(journal->position, now);
    *position = unless_empty(now);
    return ODB_OK;
}

/* Append; or replace all, if it is still at `*position`. ODB_BUSY if a stopped process is at it. */
int odb_journal_write(odb_session *session, int replace, const char *data, size_t size,
                      uint32_t wait_ms, uint64_t *position)
{
    uint64_t owner = (uintptr_t)position;
    int status;
    for (uint32_t tries = 0; (status = odb_role_take(session, ODB_JOURNALING, owner)); tries++) {
        if (status != ODB_BUSY || tries >= SPINS + wait_ms)
            return status;
        usleep(tries < SPINS ? SPIN_US : SLEEP_US);
    }
    if (!(status = odb_enter(session))) {
        status = publish(session, replace, data, size, position);
        odb_leave(session);
    }
    odb_role_drop(session, ODB_JOURNALING, owner);
    if (!status)
        odb_event_notify(&journal_of(session->shared)->moved);
    return status;
}

static odb_event *alert_of(odb_shared *shared, uint64_t member)
{
    odb_journal *journal = journal_of(shared);
    _Static_assert(ODB_JOURNAL_AT + sizeof *journal <= ODB_JOURNAL_DATA, "the head is too large");
    return &journal->alerts[member % (sizeof journal->alerts / sizeof *journal->alerts)];
}

void odb_journal_alert(odb_shared *shared, uint64_t member)
{
    odb_event_notify(alert_of(shared, member));
}

/* Sleep until that member is alerted, or with 0 until the journal moves. */
int odb_await_journal(odb_shared *shared, uint64_t member, uint64_t position, uint32_t ms)
{
    odb_event *moved = member ? alert_of(shared, member) : &journal_of(shared)->moved;
    uint32_t sequence = LOAD(moved->sequence);
    return odb_journal_position(shared) == position ? odb_event_wait(moved, sequence, ms) : 0;
}

/* A reader cannot say that it sleeps. So the first commit after a pause of `gap` microseconds
 * wakes it unasked, and it sleeps only briefly while commits follow each other closely. */
void odb_announce_commit(odb_shared *shared, uint64_t gap)
{
    odb_event *committed = &journal_of(shared)->committed;
    if (gap > QUIET_US)
        STORE(committed->has_waiters, 1);
    odb_event_notify(committed);
}

int odb_await_commit(odb_shared *shared, uint64_t after, uint32_t ms, int writable)
{
    odb_event *committed = &journal_of(shared)->committed;
    uint32_t sequence = LOAD(committed->sequence);
    if (LOAD(shared->visible) > after)
        return 0;
    return (writable ? odb_event_wait : odb_event_watch)(committed, sequence, ms);
}
