/* A hash table keyed by address. Unlike a dict, it allocates no object and holds no reference. */
#include "objects.h"

static size_t home_of(const address_map *map, const void *key)
{
    return (size_t)((uint64_t)(uintptr_t)key * 0x9E3779B97F4A7C15u >> 32) & (map->capacity - 1);
}

static struct odb_address *place_of(const address_map *map, const void *key)
{
    size_t at = home_of(map, key);
    while (map->entries[at].key && map->entries[at].key != key)
        at = (at + 1) & (map->capacity - 1);
    return &map->entries[at];
}

uintptr_t *odb_map_find(const address_map *map, const void *key)
{
    struct odb_address *entry = map->count ? place_of(map, key) : NULL;
    return entry && entry->key ? &entry->value : NULL;
}

static int grow(address_map *map)
{
    address_map grown = {.capacity = map->capacity ? 2 * map->capacity : 16, .count = map->count};
    if (!(grown.entries = PyMem_Calloc(grown.capacity, sizeof *grown.entries))) {
        PyErr_NoMemory();
        return -1;
    }
    for (size_t i = 0; i < map->capacity; i++)
        if (map->entries[i].key)
            *place_of(&grown, map->entries[i].key) = map->entries[i];
    PyMem_Free(map->entries);
    *map = grown;
    return 0;
}

int odb_map_put(address_map *map, const void *key, uintptr_t value)
{
    if (4 * (map->count + 1) > 3 * map->capacity && grow(map))
        return -1;
    struct odb_address *entry = place_of(map, key);
    map->count += !entry->key;
    *entry = (struct odb_address){key, value};
    return 0;
}

void odb_map_remove(address_map *map, const void *key)
{
    if (!odb_map_find(map, key))
        return;
    size_t mask = map->capacity - 1, hole = (size_t)(place_of(map, key) - map->entries);
    /* Later entries move up, so that no search ends at the hole before it has found its key. */
    for (size_t at = (hole + 1) & mask; map->entries[at].key; at = (at + 1) & mask) {
        if (((at - home_of(map, map->entries[at].key)) & mask) >= ((at - hole) & mask)) {
            map->entries[hole] = map->entries[at];
            hole = at;
        }
    }
    map->entries[hole].key = NULL;
    map->count--;
}
