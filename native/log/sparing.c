/* Telling compactions in other processes which commits to keep. A session locks one byte of the
 * lock file for each commit id that it spares from, so its death ends that. */
#include "internal.h"

#include <fcntl.h>

static const off_t SPARED = (off_t)1 << 60;

int odb_spare(odb_session *session, uint64_t id, int wanted)
{
    TRY(odb_enter(session));
    int status = odb_range_lock(session->lock_fd, wanted ? F_RDLCK : F_UNLCK, SPARED + (off_t)id, 1);
    odb_leave(session);
    return status == ODB_RANGE_TAKEN ? ODB_BUSY : status;
}

/* Lower the id to the oldest that another session spares from. */
int odb_oldest_spared(odb_session *session, uint64_t *id)
{
    TRY(odb_enter(session));
    int status = ODB_OK;
    /* None is below `low`. The first test settles the usual case, in which there is none at all. */
    for (uint64_t low = 0, below = *id; status >= 0 && low < *id; below = low + (*id - low + 1) / 2) {
        status = odb_range_test(session->lock_fd, SPARED + (off_t)low, (off_t)(below - low));
        if (status == ODB_RANGE_TAKEN)
            *id = below - 1;
        else
            low = below;
    }
    odb_leave(session);
    return LEAST(status, ODB_OK);
}
