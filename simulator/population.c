#include "simulator/population.h"

#include "base/clock.h"
#include "base/file.h"
#include "base/memory.h"
#include "base/text.h"
#include "simulator/words.h"

#include <stdlib.h>
#include <string.h>

#define SGTIN_BYTES 12
#define DEFAULT_USER_BYTES 64
#define MAX_USER_BYTES 1024
#define MAX_FILE_BYTES (64U << 20)

static const struct choice protocols[] = {{"gen2", SIM_GEN2}, {"6b", SIM_6B}, {"gb", SIM_GB}, {0}};
static const struct param antenna_item = {.type = PARAM_INT, .min = 1, .max = SIM_MAX_ANTENNAS};
static const struct param rssi_item = {.type = PARAM_INT, .min = -90, .max = -31};

const struct param placement_keys[] = {
    {"present", PARAM_BOOL, .optional = true},
    {"antennas", PARAM_LIST, .item = &antenna_item, .optional = true},
    {"rssi_dbm", PARAM_LIST, .item = &rssi_item, .optional = true},
    {.type = PARAM_INCLUDE, .fields = motion_keys},
    {0},
};

const struct param new_tag_keys[] = {
    {"protocol", PARAM_CHOICE, .choices = protocols, .fallback = "gen2"},
    {"epc", PARAM_HEX, .max = SIM_MAX_EPC_BYTES, .multiple = 2, .optional = true},
    {"pc_flags", PARAM_INT, .max = 0x7FF, .optional = true},
    {"tid", PARAM_HEX, .max = 32, .multiple = 2, .optional = true},
    {"user", PARAM_HEX, .max = MAX_USER_BYTES, .multiple = 2, .optional = true},
    {"user_bytes", PARAM_INT, .max = MAX_USER_BYTES, .multiple = 2, .optional = true},
    {"access_password", PARAM_HEX, .min = 4, .max = 4, .optional = true},
    {"kill_password", PARAM_HEX, .min = 4, .max = 4, .optional = true},
    {"count", PARAM_INT, .max = MAX_POPULATION, .fallback = "1"},
    {"reader", PARAM_INT, .max = 1023, .optional = true},
    {.type = PARAM_INCLUDE, .fields = placement_keys},
    {0},
};

/* A serial number of 38 bits, the size of an SGTIN-96's. */
static uint64_t next_serial(const struct population *population) {
    return (uint64_t)(population->seed & 0xFF) << 30 | population->reader << 20 |
           (population->count + 1);
}

/* SGTIN-96 with filter 1, and partition 5 for the seven digits of GS1's example company. */
static void add_sgtin(const struct population *population, struct buffer *out) {
    uint64_t item = (812345 + (population->seed >> 8)) % 1000000;
    uint64_t head = (uint64_t)0x30 << 50 | (uint64_t)1 << 47 | (uint64_t)5 << 44 |
                    (uint64_t)614141 << 20 | item;
    uint64_t serial = next_serial(population);
    buffer_add_big(out, head << 6 | serial >> 32, 8);
    buffer_add_big(out, serial, 4);
}

static void generate_epc(struct population *population, enum sim_protocol protocol,
                         struct buffer *out) {
    size_t size = population->epc_bytes == MIXED_EPC_BYTES ? 2 * (population->count % 32)
                                                           : (size_t)population->epc_bytes;
    if (protocol == SIM_6B) {
        buffer_add_big(out, (uint64_t)0xE004 << 48 | next_serial(population), SIM_UID_BYTES);
    } else if (protocol == SIM_GEN2 && size == SGTIN_BYTES) {
        add_sgtin(population, out);
    } else {
        for (; size > 5; size--)
            buffer_add_u8(out, prng_below(&population->prng, 256));
        buffer_add_big(out, next_serial(population), size);
    }
}

/* A tag and its banks are one allocation. */
static struct sim_tag *allocate_tag(const size_t sizes[SIM_BANKS]) {
    size_t total = sizeof(struct sim_tag);
    for (int bank = 0; bank < SIM_BANKS; bank++)
        total += sizes[bank];
    struct sim_tag *tag = memory_new(total);
    uint8_t *next = (uint8_t *)(tag + 1);
    for (int bank = 0; bank < SIM_BANKS; next += sizes[bank++])
        tag->banks[bank] = (struct sim_memory){next, sizes[bank]};
    return tag;
}

static void fill_bank(struct sim_tag *tag, enum sim_bank bank, size_t at, struct bytes content) {
    content = bytes_slice(content, 0, tag->banks[bank].size - at);
    if (content.size)
        memcpy(tag->banks[bank].data + at, content.data, content.size);
}

static struct sim_tag *new_6b_tag(struct bytes uid, const struct value *keys) {
    struct sim_tag *tag = allocate_tag((size_t[SIM_BANKS]){[SIM_USER] = SIM_6B_BYTES});
    fill_bank(tag, SIM_USER, 0, uid);
    fill_bank(tag, SIM_USER, SIM_UID_BYTES, value_bytes(keys, "user"));
    return tag;
}

static struct sim_tag *new_banked_tag(struct bytes epc, uint64_t serial, const struct value *keys) {
    struct buffer tid = {0};
    if (value_get(keys, "tid")) {
        buffer_add_bytes(&tid, value_bytes(keys, "tid"));
    } else {
        buffer_add_big(&tid, 0xE28011052000, 6); /* a Monza 4QT with a 48-bit serial number */
        buffer_add_big(&tid, serial, 6);
    }
    struct bytes user = value_bytes(keys, "user");
    size_t user_size = (size_t)value_int(keys, "user_bytes", DEFAULT_USER_BYTES);
    struct sim_tag *tag = allocate_tag((size_t[SIM_BANKS]){
        8, 4 + SIM_MAX_EPC_BYTES, tid.size, user.size > user_size ? user.size : user_size});
    int64_t flags = value_int(keys, "pc_flags", 0);
    fill_bank(tag, SIM_EPC, 2, BYTES((uint8_t)(flags >> 8), (uint8_t)flags));
    sim_tag_write_epc(tag, 0, epc);
    fill_bank(tag, SIM_TID, 0, buffer_bytes(&tid));
    fill_bank(tag, SIM_USER, 0, user);
    fill_bank(tag, SIM_RESERVED, 0, value_bytes(keys, "kill_password"));
    fill_bank(tag, SIM_RESERVED, 4, value_bytes(keys, "access_password"));
    tag->locks[SIM_AREA_TID] = SIM_PERMALOCKED;
    buffer_free(&tid);
    return tag;
}

static struct sim_tag *new_tag(struct population *population, const struct value *keys) {
    enum sim_protocol protocol = (enum sim_protocol)choice_code(protocols, keys, "protocol", 0);
    struct buffer epc = {0};
    if (value_get(keys, "epc"))
        buffer_add_bytes(&epc, value_bytes(keys, "epc"));
    else
        generate_epc(population, protocol, &epc);
    struct sim_tag *tag = protocol == SIM_6B
                              ? new_6b_tag(buffer_bytes(&epc), keys)
                              : new_banked_tag(buffer_bytes(&epc), next_serial(population), keys);
    buffer_free(&epc);
    tag->protocol = protocol;
    tag->index = population->count;
    tag->present = !population->dwell_ms || prng_below(&population->prng, 2);
    tag->antennas = population->spread ? 1U << tag->index % (size_t)population->spread
                                       : UINT32_MAX >> (32 - population->max_antennas);
    for (int antenna = 0; antenna < population->max_antennas; antenna++)
        tag->rssi_dbm[antenna] = (int8_t)(-45 - (int)prng_below(&population->prng, 25));
    tag->chip.s1_persistence_us = 500000 + prng_below(&population->physics_prng, 4500000);
    tag->chip.s2_persistence_us = 2000000 + prng_below(&population->physics_prng, 18000000);
    tag->chip.write_margin_db = 3 + 3 * prng_fraction(&population->physics_prng);
    population_place(population, tag, keys);
    return tag;
}

enum status population_add(struct population *population, const struct value *keys,
                           struct error *error) {
    size_t total = population->count + (size_t)value_int(keys, "count", 1);
    if (total > MAX_POPULATION)
        return error_set(error, STATUS_INVALID_ARGUMENT, "a reader can have at most %d tags",
                         MAX_POPULATION);
    if (choice_code(protocols, keys, "protocol", 0) == SIM_6B && value_get(keys, "epc") &&
        value_bytes(keys, "epc").size != SIM_UID_BYTES)
        return error_set(error, STATUS_INVALID_ARGUMENT, "epc: a 6B tag's UID has 8 bytes");
    if (total > population->capacity) {
        population->capacity = 2 * total;
        population->tags =
            memory_resize(population->tags, population->capacity, sizeof *population->tags);
    }
    for (; population->count < total; population->count++)
        population->tags[population->count] = new_tag(population, keys);
    return STATUS_OK;
}

enum status population_read_file(const char *path, struct value *list, struct scene *scene,
                                 int ports, struct error *error) {
    struct buffer content = {0};
    enum status status = file_read(path, MAX_FILE_BYTES, &content, error);
    buffer_add_u8(&content, 0);
    char *rest = (char *)content.data;
    for (int number = 1; !status && rest; number++) {
        char *line = strsep(&rest, "\n");
        struct value *keys = words_parse(strsep(&line, "#"), "epc");
        bool is_antenna = scene && text_equal(value_text(keys, "epc", NULL), "antenna");
        if (is_antenna) {
            value_free(value_take(keys, "epc"));
            status = scene_place_antenna(scene, keys, ports, error);
        } else if (value_count(keys)) {
            status = param_check(new_tag_keys, value_append(list, value_copy(keys)), "", error);
        }
        if (status)
            error_prefix(error, "%s:%d", path, number);
        value_free(keys);
    }
    buffer_free(&content);
    return status;
}

void population_move_tags(struct population *population, int64_t now_us) {
    if (!population->dwell_ms || !population->count)
        return;
    int64_t dwell_us = 1000 * population->dwell_ms;
    int64_t step_us = dwell_us / (int64_t)population->count + 1;
    if (population->moved_at_us < now_us - dwell_us)
        population->moved_at_us = now_us - dwell_us;
    for (; population->moved_at_us + step_us <= now_us; population->moved_at_us += step_us) {
        struct sim_tag *tag =
            population->tags[prng_below(&population->prng, (unsigned)population->count)];
        tag->present = !tag->present;
    }
}

void population_free(struct population *population) {
    for (size_t i = 0; i < population->count; i++)
        free(population->tags[i]);
    free(population->tags);
}

void population_place(struct population *population, struct sim_tag *tag,
                      const struct value *keys) {
    const struct value *antennas = value_get(keys, "antennas");
    const struct value *levels = value_get(keys, "rssi_dbm");
    scene_place_tag(&tag->motion, keys, &population->physics_prng, clock_mono_us());
    tag->present = value_bool(keys, "present", tag->present);
    if (value_count(levels) == 1)
        memset(tag->rssi_dbm, (int)value_as_int(value_at(levels, 0), 0), sizeof tag->rssi_dbm);
    if (antennas)
        tag->antennas = 0;
    for (size_t i = 0; i < value_count(antennas); i++) {
        int64_t index = value_as_int(value_at(antennas, i), 1) - 1;
        tag->antennas |= 1U << index;
        if (i < value_count(levels))
            tag->rssi_dbm[index] = (int8_t)value_as_int(value_at(levels, i), 0);
    }
}

static void describe_banks(const struct sim_tag *tag, struct value *record) {
    static const char *const areas[] = {"kill_password", "access_password", "epc", "tid", "user"};
    static const char *const states[] = {"unlocked", "permaunlocked", "locked", "permalocked"};
    struct bytes reserved = sim_tag_bank(tag, SIM_RESERVED);
    value_put_bytes(record, "pc", bytes_slice(sim_tag_bank(tag, SIM_EPC), 2, 2));
    value_put_bytes(record, "tid", sim_tag_bank(tag, SIM_TID));
    value_put_bytes(record, "kill_password", bytes_slice(reserved, 0, 4));
    value_put_bytes(record, "access_password", bytes_slice(reserved, 4, 4));
    struct value *locks = value_put(record, "locks", value_new_record());
    for (int area = 0; area < SIM_AREAS; area++)
        value_put_text(locks, areas[area], states[tag->locks[area]]);
    value_put_bool(record, "eas", tag->eas);
    value_put_bool(record, "read_protected", tag->read_protected);
    value_put_int(record, "qt_control", tag->qt_control);
    value_put_bytes(record, "custom", (struct bytes){tag->custom, sizeof tag->custom});
}

static void describe_byte_locks(const struct sim_tag *tag, struct value *record) {
    struct value *locked = value_put(record, "locked_bytes", value_new_list());
    for (unsigned address = SIM_UID_BYTES; address < SIM_6B_BYTES; address++)
        if (sim_6b_is_locked(tag, address))
            value_append(locked, value_new_int(address));
}

struct value *population_describe(const struct sim_tag *tag) {
    struct value *record = value_new_record();
    value_put_int(record, "index", (int64_t)tag->index);
    value_put_text(record, "protocol", choice_name(protocols, (int)tag->protocol));
    value_put_bytes(record, "epc", sim_tag_epc(tag));
    value_put_bool(record, "present", tag->present);
    value_put_bool(record, "killed", tag->killed);
    value_put(record, "antennas", value_new_bit_list(tag->antennas, 1));
    if (tag->motion.is_placed) {
        double at[3];
        scene_locate(&tag->motion, clock_mono_us(), at);
        struct value *list = value_put(record, "at", value_new_list());
        for (size_t axis = 0; axis < 3; axis++)
            value_append(list, value_new_real(at[axis]));
        struct stamp now = clock_now();
        value_put_int(record, "placed_ms", now.wall_ms - now.mono_ms + tag->motion.since_us / 1000);
    }
    value_put_bytes(record, "user", sim_tag_bank(tag, SIM_USER));
    if (tag->protocol == SIM_6B)
        describe_byte_locks(tag, record);
    else
        describe_banks(tag, record);
    return record;
}
