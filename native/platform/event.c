/* Sleeping until another thread or process notifies an event in shared memory. Every sleep has a
 * limit, since whoever should notify it may have been killed. */
#include "system.h"

/* As odb_event_wait, for a read-only mapping. It is woken only along with other waiters. */
int odb_event_watch(odb_event *event, uint32_t sequence, uint32_t ms)
{
    return odb_system_sleep(&event->sequence, sequence, ms);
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
    odb_system_wake(&event->sequence);
    return 1;
}
