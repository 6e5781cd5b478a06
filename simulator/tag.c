#include "simulator/tag.h"

#include <string.h>

#define KILL_PASSWORD_AT 0
#define ACCESS_PASSWORD_AT 4
#define PC_AT 2
#define EPC_AT 4

struct sim_mask sim_mask_of(enum sim_bank bank, unsigned bit, unsigned bits, struct bytes data) {
    struct sim_mask mask = {.bank = bank, .bit = bit, .bits = bits};
    data = bytes_slice(data, 0, sizeof mask.data);
    if (data.size)
        memcpy(mask.data, data.data, data.size);
    if (mask.bits > 8 * sizeof mask.data)
        mask.bits = 8 * sizeof mask.data;
    return mask;
}

static bool bit_at(const uint8_t *data, size_t bit) {
    return data[bit / 8] & (0x80 >> bit % 8);
}

bool sim_tag_matches(const struct sim_tag *tag, const struct sim_mask *mask) {
    if (!mask->bits)
        return true;
    struct bytes bank = sim_tag_bank(tag, mask->bank);
    if ((uint64_t)mask->bit + mask->bits > 8 * bank.size)
        return false;
    for (size_t i = 0; i < mask->bits; i++)
        if (bit_at(bank.data, mask->bit + i) != bit_at(mask->data, i))
            return false;
    return true;
}

struct bytes sim_tag_bank(const struct sim_tag *tag, enum sim_bank bank) {
    if ((unsigned)bank >= SIM_BANKS)
        return NO_BYTES;
    return (struct bytes){tag->banks[bank].data, tag->banks[bank].size};
}

static uint64_t number_at(const struct sim_tag *tag, enum sim_bank bank, size_t at, size_t size) {
    struct cursor cursor = cursor_over(bytes_slice(sim_tag_bank(tag, bank), at, size));
    return cursor_big(&cursor, size);
}

uint16_t sim_tag_pc(const struct sim_tag *tag) {
    return (uint16_t)number_at(tag, SIM_EPC, PC_AT, 2);
}

struct bytes sim_tag_epc(const struct sim_tag *tag) {
    if (tag->protocol == SIM_6B)
        return bytes_slice(sim_tag_bank(tag, SIM_USER), 0, SIM_UID_BYTES);
    return bytes_slice(sim_tag_bank(tag, SIM_EPC), EPC_AT, 2 * (size_t)(sim_tag_pc(tag) >> 11));
}

uint16_t sim_tag_crc(const struct sim_tag *tag) {
    return (uint16_t)number_at(tag, SIM_EPC, 0, 2);
}

uint16_t sim_crc_ccitt(uint16_t initial, struct bytes bytes) {
    unsigned crc = initial;
    for (size_t i = 0; i < bytes.size; i++) {
        unsigned top = (crc >> 8 ^ bytes.data[i]) & 0xFF;
        top ^= top >> 4;
        crc = (crc << 8 ^ top << 12 ^ top << 5 ^ top) & 0xFFFF;
    }
    return (uint16_t)crc;
}

static void refresh_crc(struct sim_tag *tag) {
    struct bytes covered =
        bytes_slice(sim_tag_bank(tag, SIM_EPC), PC_AT, 2 + sim_tag_epc(tag).size);
    unsigned crc = sim_crc_ccitt(0xFFFF, covered) ^ 0xFFFFU;
    tag->banks[SIM_EPC].data[0] = (uint8_t)(crc >> 8);
    tag->banks[SIM_EPC].data[1] = (uint8_t)crc;
}

enum sim_exchange sim_tag_exchange(const struct sim_tag *tag) {
    const struct sim_link *link = &tag->link;
    if (!link->miss_percent || prng_below(link->prng, 100) >= link->miss_percent)
        return SIM_ANSWERED;
    return prng_below(link->prng, 2) ? SIM_UNHEARD : SIM_ANSWER_LOST;
}

enum sim_access sim_tag_secure(const struct sim_tag *tag, uint32_t password) {
    bool right = password == number_at(tag, SIM_RESERVED, ACCESS_PASSWORD_AT, 4);
    return right && (!password || !sim_tag_exchange(tag)) ? SIM_ACCESS_OK : SIM_WRONG_PASSWORD;
}

static bool area_is_open(const struct sim_tag *tag, enum sim_area area, bool secured) {
    return tag->locks[area] < SIM_LOCKED || (tag->locks[area] == SIM_LOCKED && secured);
}

/* Locks guard the passwords against reading and writing, and the other banks against writing. */
static enum sim_access check_access(const struct sim_tag *tag, uint32_t password,
                                    enum sim_bank bank, uint64_t from, uint64_t to, bool writing) {
    bool secured = sim_tag_secure(tag, password) == SIM_ACCESS_OK;
    if (password && !secured)
        return SIM_WRONG_PASSWORD;
    if (from >= to || to > sim_tag_bank(tag, bank).size)
        return SIM_MEMORY_OVERRUN;
    if (bank != SIM_RESERVED) {
        enum sim_area area = (enum sim_area)(SIM_AREA_EPC + (bank - SIM_EPC));
        return !writing || area_is_open(tag, area, secured) ? SIM_ACCESS_OK : SIM_MEMORY_LOCKED;
    }
    if (from < ACCESS_PASSWORD_AT && !area_is_open(tag, SIM_AREA_KILL_PASSWORD, secured))
        return SIM_MEMORY_LOCKED;
    if (to > ACCESS_PASSWORD_AT && !area_is_open(tag, SIM_AREA_ACCESS_PASSWORD, secured))
        return SIM_MEMORY_LOCKED;
    return SIM_ACCESS_OK;
}

enum sim_access sim_tag_read(const struct sim_tag *tag, uint32_t password, enum sim_bank bank,
                             unsigned word, unsigned words, struct bytes *data) {
    struct bytes memory = sim_tag_bank(tag, bank);
    uint64_t from = 2 * (uint64_t)word;
    uint64_t to = words ? from + 2 * (uint64_t)words : memory.size;
    enum sim_access access = check_access(tag, password, bank, from, to, false);
    if (access != SIM_WRONG_PASSWORD && sim_tag_exchange(tag))
        access = SIM_NO_ANSWER;
    *data = access ? NO_BYTES : bytes_slice(memory, (size_t)from, (size_t)(to - from));
    return access;
}

/* A NULL `data` writes zeros. */
static enum sim_access store(struct sim_tag *tag, uint32_t password, enum sim_bank bank,
                             unsigned word, const uint8_t *data, uint64_t size) {
    uint64_t from = 2 * (uint64_t)word;
    enum sim_access access = check_access(tag, password, bank, from, from + size, true);
    if (!access && tag->link.lacks_write_power)
        access = SIM_TOO_LITTLE_POWER;
    if (access)
        return access != SIM_WRONG_PASSWORD && sim_tag_exchange(tag) ? SIM_NO_ANSWER : access;
    enum sim_exchange exchange = SIM_ANSWERED;
    for (size_t i = 0; i < size; i++) {
        if (i % 2 == 0 && (exchange || (exchange = sim_tag_exchange(tag)) == SIM_UNHEARD))
            break;
        tag->banks[bank].data[from + i] = data ? data[i] : 0;
    }
    if (bank == SIM_EPC)
        refresh_crc(tag);
    return exchange ? SIM_NO_ANSWER : SIM_ACCESS_OK;
}

enum sim_access sim_tag_write(struct sim_tag *tag, uint32_t password, enum sim_bank bank,
                              unsigned word, struct bytes data) {
    return store(tag, password, bank, word, data.data, data.size);
}

enum sim_access sim_tag_erase(struct sim_tag *tag, uint32_t password, enum sim_bank bank,
                              unsigned word, unsigned words) {
    return store(tag, password, bank, word, NULL, 2 * (uint64_t)words);
}

enum sim_access sim_tag_write_epc(struct sim_tag *tag, uint32_t password, struct bytes epc) {
    if (epc.size > SIM_MAX_EPC_BYTES)
        return SIM_MEMORY_OVERRUN;
    size_t pc = (epc.size / 2) << 11 | (sim_tag_pc(tag) & 0x07FFU);
    uint8_t words[2 + SIM_MAX_EPC_BYTES] = {(uint8_t)(pc >> 8), (uint8_t)pc};
    if (epc.size)
        memcpy(words + 2, epc.data, epc.size);
    return store(tag, password, SIM_EPC, PC_AT / 2, words, 2 + epc.size);
}

enum sim_access sim_tag_lock(struct sim_tag *tag, uint32_t password, enum sim_area area,
                             enum sim_lock lock) {
    unsigned shift = 2 * (unsigned)(SIM_AREA_USER - area);
    return sim_tag_lock_payload(tag, password, (3U << 10 | (unsigned)lock) << shift);
}

enum sim_access sim_tag_lock_payload(struct sim_tag *tag, uint32_t password, uint32_t payload) {
    if (sim_tag_secure(tag, password))
        return SIM_WRONG_PASSWORD;
    enum sim_exchange exchange = sim_tag_exchange(tag);
    if (exchange == SIM_UNHEARD || tag->link.lacks_write_power)
        return exchange ? SIM_NO_ANSWER : SIM_TOO_LITTLE_POWER;
    uint8_t locks[SIM_AREAS];
    for (unsigned area = 0; area < SIM_AREAS; area++) {
        unsigned shift = 2 * (SIM_AREA_USER - area);
        unsigned mask = payload >> (10 + shift) & 3;
        locks[area] = (uint8_t)((tag->locks[area] & ~mask) | (payload >> shift & mask));
        bool permanent = tag->locks[area] & SIM_PERMAUNLOCKED;
        if (permanent && locks[area] != tag->locks[area])
            return exchange ? SIM_NO_ANSWER : SIM_MEMORY_LOCKED;
    }
    memcpy(tag->locks, locks, sizeof locks);
    return exchange ? SIM_NO_ANSWER : SIM_ACCESS_OK;
}

enum sim_access sim_tag_kill(struct sim_tag *tag, uint32_t kill_password) {
    uint64_t own = number_at(tag, SIM_RESERVED, KILL_PASSWORD_AT, 4);
    if (!own)
        return SIM_NOT_KILLABLE;
    if (kill_password != own)
        return SIM_WRONG_PASSWORD;
    enum sim_exchange exchange = sim_tag_exchange(tag);
    if (exchange == SIM_UNHEARD || tag->link.lacks_write_power)
        return exchange ? SIM_NO_ANSWER : SIM_TOO_LITTLE_POWER;
    tag->killed = true;
    return exchange ? SIM_NO_ANSWER : SIM_ACCESS_OK;
}

enum sim_access sim_6b_read(const struct sim_tag *tag, unsigned address, unsigned size,
                            struct bytes *data) {
    *data = bytes_slice(sim_tag_bank(tag, SIM_USER), address, size);
    return data->size == size ? SIM_ACCESS_OK : SIM_MEMORY_OVERRUN;
}

bool sim_6b_is_locked(const struct sim_tag *tag, unsigned address) {
    return address < SIM_UID_BYTES || (address < SIM_6B_BYTES && bit_at(tag->byte_locks, address));
}

enum sim_access sim_6b_write(struct sim_tag *tag, unsigned address, struct bytes data,
                             size_t *written) {
    for (*written = 0; *written < data.size; ++*written, address++) {
        if (address >= tag->banks[SIM_USER].size)
            return SIM_MEMORY_OVERRUN;
        if (sim_6b_is_locked(tag, address))
            return SIM_MEMORY_LOCKED;
        tag->banks[SIM_USER].data[address] = data.data[*written];
    }
    return SIM_ACCESS_OK;
}

enum sim_access sim_6b_lock(struct sim_tag *tag, unsigned address) {
    if (address >= SIM_6B_BYTES)
        return SIM_MEMORY_OVERRUN;
    if (sim_6b_is_locked(tag, address))
        return SIM_MEMORY_LOCKED;
    tag->byte_locks[address / 8] |= (uint8_t)(0x80 >> address % 8);
    return SIM_ACCESS_OK;
}
