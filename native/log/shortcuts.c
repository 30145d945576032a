/* The log leads backwards, from each commit and each record to the one before. Shortcuts into the
 * long chains that were walked keep a point in the past from costing all that came after it. */
#include "internal.h"

enum { CHAINS = 1021 }; /* when two share a place, the later one takes it */

typedef struct {
    uint64_t id, offset;
} shortcut;

struct odb_chain {
    uint64_t name;
    odb_buffer shortcuts; /* newest first */
};

static size_t count_after(const odb_chain *chain, uint64_t id)
{
    const shortcut *all = (const shortcut *)chain->shortcuts.data;
    size_t low = 0, high = chain->shortcuts.size / sizeof *all;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (all[middle].id > id)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static void remember(odb_chain *chain, shortcut here)
{
    odb_buffer *all = &chain->shortcuts;
    size_t at = count_after(chain, here.id) * sizeof here;
    if (odb_buffer_reserve(all, sizeof here))
        return;
    memmove(all->data + at + sizeof here, all->data + at, all->size - at);
    memcpy(all->data + at, &here, sizeof here);
    all->size += sizeof here;
}

/* A walk to `at` has come to this later entry of the named chain. Returns where to go on: at a
 * shortcut that is nearer, or else at the entry before. The caller holds the log's mutex. */
uint64_t odb_take_shortcut(odb_log *log, uint64_t name, const odb_entry *entry, uint64_t at)
{
    if (!log->chains && !(log->chains = calloc(CHAINS, sizeof *log->chains)))
        return entry->previous;
    odb_chain *chain = &log->chains[name % CHAINS];
    if (chain->name != name) {
        chain->name = name;
        chain->shortcuts.size = 0;
    }
    size_t later = count_after(chain, at);
    const shortcut *nearest = later ? (const shortcut *)chain->shortcuts.data + later - 1 : NULL;
    if (nearest && nearest->id <= entry->id)
        return nearest->id < entry->id ? nearest->offset : entry->previous;
    remember(chain, (shortcut){entry->id, entry->offset});
    return entry->previous;
}

void odb_free_shortcuts(odb_log *log)
{
    for (size_t i = 0; log->chains && i < CHAINS; i++)
        odb_buffer_free(&log->chains[i].shortcuts);
    free(log->chains);
}
