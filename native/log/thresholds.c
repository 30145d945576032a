/* When the log has grown enough for a checkpoint, or for a look at how much of it is garbage.
 * The steps grow with the work, so its cost for each byte appended stays the same. */
#include "internal.h"

uint64_t odb_checkpoint_step = 1 << 20, odb_compaction_step = 8 << 20;

int odb_checkpoint_due(odb_session *session, odb_log *log)
{
    uint64_t step = MOST(odb_checkpoint_step, odb_log_index_bytes(log) / 8);
    return log->checkpoint_failed ||
           LOAD(session->shared->end) - LOAD(session->shared->checkpointed) >= step;
}

int odb_compaction_due(odb_session *session)
{
    uint64_t surveyed = LOAD(session->shared->surveyed);
    return LOAD(session->shared->end) - surveyed >= MOST(odb_compaction_step, surveyed / 8);
}

/* Whether writers have outrun the compaction, and must wait for it. `surveyed`, the size at the
 * last check for garbage, is at most twice the live data plus one step. So the log stays within
 * three times the live data plus three steps. */
int odb_compaction_overdue(odb_session *session)
{
    uint64_t surveyed = LOAD(session->shared->surveyed);
    return LOAD(session->shared->end) - surveyed >= MOST(2 * odb_compaction_step, surveyed / 2);
}
