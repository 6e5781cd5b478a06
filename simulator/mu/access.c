/* The mu model's tag commands for Gen2, GB and SM7. Each acts on every tag that matches.
 *
 * A GB tag's information, coding, security and user areas lie in the TID, EPC (from the PC on),
 * reserved and user banks. Its authentication key is its 16 custom bytes. SM7 data lies at the
 * start of the user bank, masked with the reader's key in place of the real cipher. */
#include "simulator/mu/state.h"

#include <string.h>

#define MAX_ANSWERS 256
#define MAX_WORDS 64

enum sim_mu_access_kind {
    ACCESS_READ,
    ACCESS_WRITE,
    ACCESS_LOCK,
    ACCESS_KILL,
    ACCESS_AUTHENTICATE,
};

struct sim_mu_tag_command {
    uint8_t code;
    enum sim_mu_access_kind kind;
    bool gb;
    bool secure;
    bool sm7;
    uint32_t password;
    enum sim_bank bank;
    unsigned word;
    unsigned words;
    struct bytes data; /* to write, or the key */
    enum sim_area area;
    enum sim_lock lock;
};

static uint8_t status_of(const struct sim_mu_tag_command *command, enum sim_access access) {
    static const uint8_t gen2_failures[] = {0x32, 0x33, 0x34, 0x35};
    if (access == SIM_ACCESS_OK)
        return SIM_MU_DONE;
    if (command->gb && access >= SIM_NO_ANSWER)
        return access == SIM_NO_ANSWER ? 0x37 : 0x60;
    if (command->gb)
        return access == SIM_MEMORY_OVERRUN ? 0x62 : access == SIM_MEMORY_LOCKED ? 0x63 : 0x64;
    return access == SIM_WRONG_PASSWORD ? 0x40 : gen2_failures[command->kind];
}

static void add_masked(const struct sim_mu *mu, const struct sim_mu_tag_command *command,
                       struct bytes data, struct buffer *out) {
    for (size_t i = 0; i < data.size; i++)
        buffer_add_u8(out, data.data[i] ^ (command->sm7 ? mu->sm7_key[i % SIM_MU_KEY_BYTES] : 0));
}

/* Returns the status, and adds what was read to `memory`. */
static uint8_t access_tag(struct sim_mu *mu, const struct sim_mu_tag_command *command,
                          struct sim_tag *tag, struct buffer *memory) {
    if (command->secure && mu->authenticated != tag)
        return 0x61;
    if (command->kind == ACCESS_AUTHENTICATE) {
        bool good = memcmp(tag->custom, command->data.data, SIM_MU_KEY_BYTES) == 0;
        mu->authenticated = good ? tag : NULL;
        return good ? 0x59 : 0x58;
    }
    if (command->kind == ACCESS_KILL)
        return status_of(command, sim_tag_kill(tag, command->password));
    if (command->kind == ACCESS_LOCK)
        return status_of(command,
                         sim_tag_lock(tag, command->password, command->area, command->lock));
    struct bytes data = NO_BYTES;
    enum sim_access access;
    if (command->kind == ACCESS_READ) {
        access = sim_tag_read(tag, command->password, command->bank, command->word, command->words,
                              &data);
        if (access == SIM_ACCESS_OK)
            add_masked(mu, command, data, memory);
        return status_of(command, access);
    }
    struct buffer masked = {0};
    add_masked(mu, command, command->data, &masked);
    access =
        sim_tag_write(tag, command->password, command->bank, command->word, buffer_bytes(&masked));
    buffer_free(&masked);
    return status_of(command, access);
}

/* A tag's reply, without the tag count that precedes it. */
static void build_answer(const struct sim_mu_tag_command *command, struct bytes id,
                         struct bytes memory, uint8_t status, int antenna, struct buffer *out) {
    buffer_add_u8(out, (unsigned)(id.size + (command->gb ? 0 : memory.size)));
    buffer_add_bytes(out, id);
    if (command->kind != ACCESS_READ) {
        buffer_add_u8(out, status);
    } else if (command->gb) {
        buffer_add_big(out, memory.size, 2);
        buffer_add_bytes(out, memory);
    } else {
        buffer_add_bytes(out, memory);
        buffer_add_big(out, memory.size, 2);
    }
    buffer_add_u8(out, (unsigned)antenna);
    if (!command->gb &&
        (command->sm7 || command->kind == ACCESS_READ || command->kind == ACCESS_KILL))
        buffer_add_u8(out, 1);
}

struct sim_mu_answers {
    struct buffer list[MAX_ANSWERS];
    size_t count;
    uint8_t failure;
};

static void add_tag_answer(struct sim_mu *mu, const struct sim_mu_tag_command *command,
                           const struct sim_read *read, struct sim_mu_answers *answers) {
    struct buffer id = {0}, memory = {0}, answer = {0};
    sim_mu_add_identity(&id, read->tag);
    uint8_t status = access_tag(mu, command, read->tag, &memory);
    bool listed = status == SIM_MU_DONE || status == 0x59;
    if (listed)
        build_answer(command, buffer_bytes(&id), buffer_bytes(&memory), status, read->antenna,
                     &answer);
    else
        answers->failure = status;
    /* The reader merges Gen2 reads that are the same, and counts them in the last byte. */
    for (size_t i = 0; listed && command->code == 0x81 && i < answers->count; i++) {
        struct buffer *earlier = &answers->list[i];
        listed = earlier->size != answer.size ||
                 memcmp(earlier->data, answer.data, answer.size - 1) != 0;
        if (!listed)
            earlier->data[earlier->size - 1]++;
    }
    if (listed && answers->count < MAX_ANSWERS)
        answers->list[answers->count++] = answer;
    else
        buffer_free(&answer);
    buffer_free(&id);
    buffer_free(&memory);
}

static void send_answers(struct sim_reader *reader, const struct sim_mu_tag_command *command,
                         struct sim_mu_answers *answers) {
    uint8_t code = command->kind == ACCESS_AUTHENTICATE ? 0x49 : command->code;
    if (answers->count == 0)
        sim_a0_send(reader, code == 0x45 ? 0x81 : code, BYTES(answers->failure));
    for (size_t i = 0; i < answers->count; i++) {
        struct buffer out = {0};
        if (command->code == 0x83 || command->code == 0x84)
            buffer_add_little(&out, answers->count, 2);
        else
            buffer_add_big(&out,
                           command->kind == ACCESS_WRITE && !command->sm7 ? command->words
                                                                          : answers->count,
                           2);
        buffer_add_bytes(&out, buffer_bytes(&answers->list[i]));
        sim_mu_send_and_free(reader, code, &out);
        buffer_free(&answers->list[i]);
    }
}

static void access_all(struct sim_reader *reader, const struct sim_mu_tag_command *command,
                       bool well_formed) {
    struct sim_mu *mu = reader->state;
    struct sim_query query = sim_mu_query(reader, 1u << (mu->now.antenna - 1));
    if (!sim_mu_option(reader, "select_limits_access"))
        query.select_count = 0;
    struct sim_mu_answers answers = {.failure = SIM_MU_NO_TAG};
    int64_t refused = value_int(reader->options, "refused_writes", 0);
    bool is_refused = command->kind == ACCESS_WRITE && refused && mu->writes++ % refused == 0;
    bool is_blocked = mu->multi_tag && sim_mu_option(reader, "multi_tag_blocks_access");
    if (!well_formed || is_refused) {
        answers.failure = SIM_MU_BAD_PARAMETER;
    } else if (command->words > MAX_WORDS) {
        answers.failure = 0x43;
    } else if (!sim_antenna_is_connected(reader, mu->now.antenna)) {
        answers.failure = SIM_MU_NO_ANTENNA;
    } else if (!is_blocked && command->gb == (query.protocol == SIM_GB)) {
        struct bytes match = {mu->match, mu->match_size};
        for (struct sim_read read = {0}; sim_next_tag(reader, &query, &read);) {
            if (!mu->matching || bytes_equal(sim_tag_epc(read.tag), match))
                add_tag_answer(mu, command, &read, &answers);
        }
    }
    send_answers(reader, command, &answers);
}

static struct sim_mu_tag_command new_command(uint8_t code, enum sim_mu_access_kind kind) {
    return (struct sim_mu_tag_command){.code = code,
                                       .kind = kind,
                                       .gb = code < 0x80 || code == 0x98,
                                       .secure = code == 0x42 || code == 0x43,
                                       .sm7 = code == 0x95 || code == 0x96,
                                       .bank = SIM_USER};
}

static bool take_range(struct cursor *in, struct sim_mu_tag_command *command) {
    static const enum sim_bank gb_banks[] = {SIM_TID, SIM_EPC, SIM_RESERVED, SIM_USER};
    uint8_t bank = cursor_u8(in);
    command->bank = command->gb ? gb_banks[bank & 3] : (enum sim_bank)(bank & 3);
    command->word =
        command->gb ? cursor_u16(in) + (unsigned)(command->bank == SIM_EPC) : cursor_u32(in);
    command->words = cursor_u16(in);
    return bank <= 3;
}

static void read_memory(struct sim_reader *reader, uint8_t code, struct bytes data) {
    struct sim_mu_tag_command command = new_command(code, ACCESS_READ);
    struct cursor in = cursor_over(data);
    bool good = true;
    if (command.sm7) {
        command.words = (cursor_u8(&in) + 1u) / 2;
    } else {
        good = take_range(&in, &command);
        command.password = cursor_u32(&in);
    }
    access_all(reader, &command, good && command.words > 0);
}

static void write_memory(struct sim_reader *reader, uint8_t code, struct bytes data) {
    struct sim_mu_tag_command command = new_command(code, ACCESS_WRITE);
    struct cursor in = cursor_over(data);
    command.password = cursor_u32(&in);
    bool good = command.sm7 || take_range(&in, &command);
    if (command.sm7)
        command.words = cursor_u16(&in);
    command.data = cursor_take(&in, command.words * 2);
    access_all(reader, &command, good && command.words > 0 && cursor_is_done(&in));
}

static void lock_gen2(struct sim_reader *reader, uint8_t code, struct bytes data) {
    static const enum sim_lock locks[] = {SIM_UNLOCKED, SIM_LOCKED, SIM_PERMAUNLOCKED,
                                          SIM_PERMALOCKED};
    struct sim_mu_tag_command command = new_command(code, ACCESS_LOCK);
    struct cursor in = cursor_over(data);
    command.password = cursor_u32(&in);
    uint8_t area = cursor_u8(&in), type = cursor_u8(&in);
    command.area = (enum sim_area)(SIM_AREAS - area);
    command.lock = locks[type & 3];
    access_all(reader, &command, area >= 1 && area <= SIM_AREAS && type <= 3);
}

/* Of the GB attributes, only whether an area can be written has a counterpart in Gen2. */
static void lock_gb(struct sim_reader *reader, uint8_t code, struct bytes data) {
    static const enum sim_area areas[] = {SIM_AREA_TID, SIM_AREA_EPC, SIM_AREA_ACCESS_PASSWORD,
                                          SIM_AREA_USER};
    struct sim_mu_tag_command command = new_command(code, ACCESS_LOCK);
    struct cursor in = cursor_over(data);
    command.password = cursor_u32(&in);
    uint8_t area = cursor_u8(&in), type = cursor_u8(&in);
    command.area = areas[area & 3];
    command.lock = type == 1 || type == 3 ? SIM_LOCKED : SIM_UNLOCKED;
    access_all(reader, &command, area <= 3 && type <= 7 && type != 4);
}

static void kill_tags(struct sim_reader *reader, uint8_t code, struct bytes data) {
    struct sim_mu_tag_command command = new_command(code, ACCESS_KILL);
    struct cursor in = cursor_over(data);
    command.password = cursor_u32(&in);
    access_all(reader, &command, true);
}

static void authenticate(struct sim_reader *reader, uint8_t code, struct bytes data) {
    struct sim_mu_tag_command command = new_command(code, ACCESS_AUTHENTICATE);
    command.data = data;
    access_all(reader, &command, true);
}

static void set_sm7_key(struct sim_reader *reader, uint8_t code, struct bytes data) {
    memcpy(((struct sim_mu *)reader->state)->sm7_key, data.data, data.size);
    sim_a0_send(reader, code, BYTES(SIM_MU_DONE));
}

static void set_match(struct sim_reader *reader, uint8_t code, struct bytes data) {
    struct sim_mu *mu = reader->state;
    struct cursor in = cursor_over(data);
    uint8_t mode = cursor_u8(&in);
    struct bytes epc = cursor_take(&in, cursor_u8(&in));
    uint8_t status = SIM_MU_DONE;
    if (mode > 1) {
        status = 0x4E;
    } else if (mode == 1) {
        mu->matching = false;
    } else if (epc.size > SIM_MAX_EPC_BYTES) {
        status = 0x4C;
    } else if (!cursor_is_done(&in) || epc.size == 0) {
        status = 0x4D;
    } else {
        mu->matching = true;
        mu->match_size = epc.size;
        memcpy(mu->match, epc.data, epc.size);
    }
    sim_a0_send(reader, code, BYTES(status));
}

static void get_match(struct sim_reader *reader, uint8_t code, struct bytes data) {
    (void)data;
    const struct sim_mu *mu = reader->state;
    struct buffer out = {0};
    buffer_add_u8(&out, !mu->matching);
    if (mu->matching) {
        buffer_add_u8(&out, (unsigned)mu->match_size);
        buffer_add(&out, mu->match, mu->match_size);
    }
    sim_mu_send_and_free(reader, code, &out);
}

static void get_or_set_multi_tag(struct sim_reader *reader, uint8_t code, struct bytes data) {
    struct sim_mu *mu = reader->state;
    if (data.size)
        mu->multi_tag = data.data[0];
    sim_a0_send(reader, code, BYTES(data.size ? SIM_MU_DONE : mu->multi_tag));
}

const struct sim_mu_command sim_mu_access_commands[] = {
    {0x42, -1, write_memory},
    {0x43, 9, read_memory},
    {0x45, 9, read_memory},
    {0x46, -1, write_memory},
    {0x47, 6, lock_gb},
    {0x49, 4, kill_tags},
    {0x50, 0, get_or_set_multi_tag},
    {0x51, 1, get_or_set_multi_tag},
    {0x81, 11, read_memory},
    {0x82, -1, write_memory},
    {0x83, 6, lock_gen2},
    {0x84, 4, kill_tags},
    {0x85, -1, set_match},
    {0x86, 0, get_match},
    {0x95, -1, write_memory},
    {0x96, 1, read_memory},
    {0x97, 16, set_sm7_key},
    {0x98, 16, authenticate},
    {0},
};
