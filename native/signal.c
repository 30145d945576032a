/* Sleeping until another thread or process raises a signal in shared memory. Every sleep has a
 * limit, since whoever should raise the signal may have been killed. */
#include "internal.h"

#include <limits.h>
#include <linux/futex.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

/* Sleep unless the signal was raised since `turn` was read. Returns 0, ETIMEDOUT or EINTR. */
int odb_signal_wait(odb_signal *signal, uint32_t turn, uint32_t ms)
{
    struct timespec limit = {ms / 1000, ms % 1000 * 1000000L};
    STORE(signal->wanted, 1);
    if (syscall(SYS_futex, &signal->turn, FUTEX_WAIT, turn, &limit, NULL, 0) == 0)
        return 0;
    return errno == EAGAIN ? 0 : errno;
}

/* Returns whether anyone was waiting. */
int odb_signal_raise(odb_signal *signal)
{
    ADD(signal->turn, 1);
    if (!SWAP(signal->wanted, 0))
        return 0;
    syscall(SYS_futex, &signal->turn, FUTEX_WAKE, INT_MAX, NULL, NULL, 0);
    return 1;
}
