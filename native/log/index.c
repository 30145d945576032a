/* A sparse array of 64-bit numbers: pages of ODB_SLOTS, found through an open hash table. */
#include "internal.h"

static odb_page *place_of(const odb_index *index, uint64_t key)
{
    size_t mask = index->capacity - 1, at = (size_t)(key * 0x9E3779B97F4A7C15u >> 32) & mask;
    while (index->table[at].key && index->table[at].key != key)
        at = (at + 1) & mask;
    return &index->table[at];
}

odb_page *odb_index_find(const odb_index *index, uint64_t oid)
{
    odb_page *page = index->capacity ? place_of(index, oid / ODB_SLOTS + 1) : NULL;
    return page && page->key ? page : NULL;
}

static int grow(odb_index *index)
{
    odb_index grown = {NULL, MOST(2 * index->capacity, 16), index->count};
    if (!(grown.table = calloc(grown.capacity, sizeof(odb_page))))
        return -ENOMEM;
    for (size_t i = 0; i < index->capacity; i++)
        if (index->table[i].key)
            *place_of(&grown, index->table[i].key) = index->table[i];
    free(index->table);
    *index = grown;
    return ODB_OK;
}

/* The page of this oid, added if need be. NULL without memory. */
odb_page *odb_index_add(odb_index *index, uint64_t oid)
{
    odb_page *page = odb_index_find(index, oid);
    if (page)
        return page;
    if (2 * index->count >= index->capacity && grow(index))
        return NULL;
    page = place_of(index, oid / ODB_SLOTS + 1);
    page->key = oid / ODB_SLOTS + 1;
    index->count++;
    return page;
}

/* The page's slots, all zero at first. NULL without memory. */
uint64_t *odb_page_slots(odb_page *page)
{
    if (page && !page->slots)
        page->slots = calloc(ODB_SLOTS, sizeof(uint64_t));
    return page ? page->slots : NULL;
}

void odb_index_free(odb_index *index)
{
    for (size_t i = 0; i < index->capacity; i++)
        free(index->table[i].slots);
    free(index->table);
    *index = (odb_index){0};
}
