/* Sleeping until another thread or process notifies an event in shared memory. Every sleep has a
 * limit, since whoever should notify it may have been killed. */
#include "platform.h"

#include <limits.h>
#include <linux/futex.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

/* As odb_event_wait, for a read-only mapping. It is woken only along with other waiters. */
int odb_event_watch(odb_event *event, uint32_t sequence, uint32_t ms)
{
    struct timespec limit = {ms / 1000, ms % 1000 * 1000000L};
    if (syscall(SYS_futex, &event->sequence, FUTEX_WAIT, sequence, &limit, NULL, 0) == 0)
        return 0;
    return errno == EAGAIN ? 0 : errno;
}

/* Sleep unless the event was notified since `sequence` was read. Returns 0, ETIMEDOUT or EINTR. */
int odb_event_wait(odb_event *event, uint32_t sequence, uint32_t ms)
{
    STORE(event->has_waiters, 1);
    return odb_event_watch(event, sequence, ms);
}

/* Wake all who wait, and return whether there were any. */
int odb_event_notify(odb_event *event)
{
    ADD(event->sequence, 1);
    if (!SWAP(event->has_waiters, 0))
        return 0;
    syscall(SYS_futex, &event->sequence, FUTEX_WAKE, INT_MAX, NULL, NULL, 0);
    return 1;
}
