/* CRC32C (Castagnoli): by the CPU's instruction where there is one, else by tables. */
#include "internal.h"

#define POLYNOMIAL 0x82F63B78u /* bit-reversed */

enum { LANE = 680 }; /* bytes: two rounds of three lanes nearly fill a page */

static uint32_t tables[8][256];
static uint32_t past_lane[4][256]; /* what a lane of zeros makes of each byte of the state */
static int has_instruction;

uint32_t odb_crc32c_portable(uint32_t crc, const void *data, size_t size)
{
    const unsigned char *bytes = data;
    crc = ~crc;
    for (; size >= 8; size -= 8, bytes += 8) {
        uint32_t next = 0;
        for (int i = 0; i < 4; i++)
            next ^= tables[7 - i][(crc >> 8 * i & 0xFF) ^ bytes[i]] ^ tables[3 - i][bytes[4 + i]];
        crc = next;
    }
    for (; size; size--)
        crc = tables[0][(crc ^ *bytes++) & 0xFF] ^ crc >> 8;
    return ~crc;
}

#if defined(__x86_64__)
#include <nmmintrin.h>
#define NEEDS_CRC __attribute__((target("sse4.2")))
#define CRC_WORD _mm_crc32_u64
#define CRC_BYTE _mm_crc32_u8
#define CPU_HAS_CRC() (__builtin_cpu_init(), __builtin_cpu_supports("sse4.2") != 0)
#elif defined(__AARCH64EL__) && defined(__ARM_FEATURE_CRC32) /* as on every Mac with ARM */
#include <arm_acle.h>
#define NEEDS_CRC
#define CRC_WORD __crc32cd
#define CRC_BYTE __crc32cb
#define CPU_HAS_CRC() 1
#elif defined(__AARCH64EL__) && defined(__linux__) && !defined(__clang__)
#include <arm_acle.h>
#include <sys/auxv.h>
#define NEEDS_CRC __attribute__((target("+crc")))
#define CRC_WORD __crc32cd
#define CRC_BYTE __crc32cb
#define CPU_HAS_CRC() ((getauxval(AT_HWCAP) & HWCAP_CRC32) != 0)
#endif

#ifdef NEEDS_CRC
static uint64_t word_at(const unsigned char *bytes)
{
    uint64_t word;
    memcpy(&word, bytes, 8);
    return word;
}

static uint64_t skip_lane(uint64_t state)
{
    return past_lane[0][state & 0xFF] ^ past_lane[1][state >> 8 & 0xFF] ^
           past_lane[2][state >> 16 & 0xFF] ^ past_lane[3][state >> 24 & 0xFF];
}

NEEDS_CRC static uint32_t by_instruction(uint32_t crc, const void *data, size_t size)
{
    const unsigned char *bytes = data;
    uint64_t state = ~crc;
    /* The instruction takes three cycles, but one can start in each. A CRC is linear, so three
     * lanes can be summed apart and joined. */
    for (; size >= 3 * LANE; size -= 3 * LANE, bytes += 3 * LANE) {
        uint64_t second = 0, third = 0;
        for (int at = 0; at < LANE; at += 8) {
            state = CRC_WORD(state, word_at(bytes + at));
            second = CRC_WORD(second, word_at(bytes + LANE + at));
            third = CRC_WORD(third, word_at(bytes + 2 * LANE + at));
        }
        state = skip_lane(skip_lane(state) ^ second) ^ third;
    }
    for (; size >= 8; size -= 8, bytes += 8)
        state = CRC_WORD(state, word_at(bytes));
    for (; size; size--)
        state = CRC_BYTE((uint32_t)state, *bytes++);
    return ~(uint32_t)state;
}
#else
#define CPU_HAS_CRC() 0
#define by_instruction odb_crc32c_portable
#endif

__attribute__((constructor)) static void prepare(void)
{
    for (uint32_t byte = 0; byte < 256; byte++) {
        uint32_t crc = byte;
        for (int bit = 0; bit < 8; bit++)
            crc = crc >> 1 ^ (crc & 1 ? POLYNOMIAL : 0);
        tables[0][byte] = crc;
    }
    for (int zeros = 1; zeros < 8; zeros++)
        for (int byte = 0; byte < 256; byte++) {
            uint32_t shorter = tables[zeros - 1][byte];
            tables[zeros][byte] = tables[0][shorter & 0xFF] ^ shorter >> 8;
        }
    static const char lane[LANE];
    for (int place = 0; place < 4; place++)
        for (uint32_t byte = 0; byte < 256; byte++)
            past_lane[place][byte] = ~odb_crc32c_portable(~(byte << 8 * place), lane, LANE);
    has_instruction = CPU_HAS_CRC();
}

uint32_t odb_crc32c(uint32_t crc, const void *data, size_t size)
{
    return has_instruction ? by_instruction(crc, data, size) : odb_crc32c_portable(crc, data, size);
}

int odb_crc32c_uses_cpu(void)
{
    return has_instruction;
}
