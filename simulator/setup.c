/* From the command line's flags to readers with their tags. */
#include "simulator/simulator.h"

#include "base/memory.h"
#include "base/text.h"
#include "simulator/dial.h"
#include "simulator/words.h"

#include <stdlib.h>
#include <strings.h>

static const struct param text_item = {.type = PARAM_TEXT};
static const struct param address_item = {.type = PARAM_INT, .max = 255};

const struct param simulator_keys[] = {
    {"driver", PARAM_TEXT, .optional = true},
    {"pty", PARAM_LIST, .item = &text_item, .optional = true},
    {"tcp", PARAM_LIST, .item = &text_item, .optional = true},
    {"dial", PARAM_LIST, .item = &text_item, .optional = true},
    {.type = PARAM_INCLUDE, .fields = dial_keys},
    {"address", PARAM_LIST, .item = &address_item, .optional = true},
    {"baud", PARAM_INT, .min = 300, .max = 4000000, .optional = true},
    {"antennas", PARAM_INT, .min = 1, .max = SIM_MAX_ANTENNAS, .optional = true},
    {"firmware", PARAM_TEXT, .max = 63, .optional = true},
    {"option", PARAM_LIST, .item = &text_item, .optional = true},
    {"options", PARAM_BOOL, .optional = true},
    {"tags", PARAM_INT, .max = MAX_POPULATION, .optional = true},
    {"tags-6b", PARAM_INT, .max = MAX_POPULATION, .fallback = "0"},
    {"tags-gb", PARAM_INT, .max = MAX_POPULATION, .fallback = "0"},
    {"tags-file", PARAM_TEXT, .optional = true},
    {"epc-bytes", PARAM_TEXT, .fallback = "12"},
    {"seed", PARAM_INT, .max = INT32_MAX, .fallback = "1"},
    {"spread", PARAM_BOOL, .optional = true},
    {"dwell-ms", PARAM_INT, .max = INT32_MAX, .fallback = "0"},
    {"shuffle", PARAM_BOOL, .optional = true},
    {"noise-db", PARAM_INT, .max = 30, .fallback = "2"},
    {"physics", PARAM_BOOL, .optional = true},
    {"scene", PARAM_TEXT, .optional = true},
    {"misses", PARAM_INT, .max = 100, .optional = true},
    {"fading-db", PARAM_REAL, .max = 30, .optional = true},
    {"rate", PARAM_INT, .min = 1, .max = 10000000, .fallback = "500"},
    {"reads", PARAM_INT, .max = INT64_MAX, .optional = true},
    {"paused", PARAM_BOOL, .optional = true},
    {"gather-ms", PARAM_INT, .max = 1000, .fallback = "1"},
    {"fault", PARAM_LIST, .item = &text_item, .optional = true},
    {"log", PARAM_TEXT, .optional = true},
    {"log-sent", PARAM_BOOL, .optional = true},
    {0},
};

/* What every reader is made from. */
struct reader_spec {
    const struct value *flags;
    const struct sim_model *model;
    struct value *options;
    struct value *faults;
    struct value *tags; /* records of new_tag_keys */
    int epc_bytes;
    struct sim_physics physics;
};

const struct sim_model *simulator_find_model(const struct value *flags, struct error *error) {
    struct buffer names = {0};
    for (const struct sim_model *const *model = sim_models; *model; model++)
        if (!strcasecmp((*model)->name, value_text(flags, "driver", "")))
            return *model;
    for (const struct sim_model *const *model = sim_models; *model; model++)
        buffer_printf(&names, "%s%s", names.size ? ", " : "", (*model)->name);
    error_set(error, STATUS_INVALID_ARGUMENT, "--driver must be one of %s", buffer_text(&names));
    buffer_free(&names);
    return NULL;
}

static enum status check_words(const struct value *flags, const char *flag,
                               const struct param *table, struct value *record,
                               struct error *error) {
    static const struct param no_keys[] = {{0}};
    const struct value *words = value_get(flags, flag);
    for (size_t i = 0; i < value_count(words); i++)
        words_put(record, value_as_text(value_at(words, i), ""));
    if (param_check(table ? table : no_keys, record, "", error))
        return error_prefix(error, "--%s", flag);
    return STATUS_OK;
}

static void add_tag_group(struct reader_spec *spec, const char *protocol, int64_t count) {
    struct value *keys = value_append(spec->tags, value_new_record());
    value_put_text(keys, "protocol", protocol);
    value_put_int(keys, "count", count);
}

static enum status read_physics(struct reader_spec *spec, struct error *error) {
    const struct value *flags = spec->flags;
    const char *scene = value_text(flags, "scene", NULL);
    spec->physics = (struct sim_physics){
        .is_on = scene || value_bool(flags, "physics", false),
        .miss_percent = (unsigned)value_int(flags, "misses", 20),
        .fading_db = value_real(flags, "fading-db", 3),
    };
    if (!spec->physics.is_on && (value_get(flags, "misses") || value_get(flags, "fading-db")))
        return error_set(error, STATUS_INVALID_ARGUMENT, "--misses and --fading-db need --physics");
    scene_init(&spec->physics.scene);
    int ports = (int)value_int(flags, "antennas", spec->model->antennas);
    return scene ? population_read_file(scene, spec->tags, &spec->physics.scene, ports, error)
                 : STATUS_OK;
}

static enum status collect_tag_groups(struct reader_spec *spec, struct error *error) {
    const char *file = value_text(spec->flags, "tags-file", NULL);
    const char *size = value_text(spec->flags, "epc-bytes", "");
    int64_t bytes = MIXED_EPC_BYTES;
    if (!text_equal(size, "mixed") &&
        (!text_to_int(size, &bytes) || bytes < 0 || bytes > SIM_MAX_EPC_BYTES || bytes % 2))
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "--epc-bytes must be an even number from 0 to 62, or \"mixed\"");
    spec->epc_bytes = (int)bytes;
    if (file && population_read_file(file, spec->tags, NULL, 0, error))
        return error->code;
    for (size_t i = 0; i < value_count(spec->tags); i++)
        if (air_check_placement(&spec->physics, value_at(spec->tags, i), error))
            return error_prefix(error, "%s", file);
    bool has_file = file || value_get(spec->flags, "scene");
    add_tag_group(spec, "gen2", value_int(spec->flags, "tags", has_file ? 0 : 20));
    add_tag_group(spec, "6b", value_int(spec->flags, "tags-6b", 0));
    add_tag_group(spec, "gb", value_int(spec->flags, "tags-gb", 0));
    return STATUS_OK;
}

static void shuffle_dial_order(struct simulator *simulator, const struct value *flags) {
    struct prng prng = {(uint64_t)value_int(flags, "seed", 0)};
    size_t *order = simulator->dial_order = memory_new((simulator->dial_count + 1) * sizeof *order);
    for (size_t i = 0; i < simulator->dial_count; i++) {
        size_t other = prng_below(&prng, (unsigned)i + 1);
        order[i] = order[other];
        order[other] = simulator->port_count - simulator->dial_count + i;
    }
}

static enum status make_ports(struct simulator *simulator, const struct reader_spec *spec,
                              struct error *error) {
    const struct value *ptys = value_get(spec->flags, "pty");
    const struct value *sockets = value_get(spec->flags, "tcp");
    const struct value *hosts = value_get(spec->flags, "dial");
    size_t count = value_count(ptys) + value_count(sockets) + value_count(hosts);
    int baud = (int)value_int(spec->flags, "baud", spec->model->baud);
    if (!count)
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "give --pty PATH, --tcp PORT or --dial ADDR:PORT");
    if (ptys && spec->model->is_networked)
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "%s readers have no serial port: give --tcp or --dial, not --pty",
                         spec->model->name);
    if (dial_check_flags(spec->flags, error))
        return error->code;
    simulator->ports = memory_new(count * sizeof *simulator->ports);
    for (size_t i = 0; i < value_count(ptys); i++)
        simulator->ports[simulator->port_count++] =
            port_for_pty(value_as_text(value_at(ptys, i), ""), baud);
    for (size_t i = 0; i < value_count(sockets); i++)
        if (port_for_tcp(value_as_text(value_at(sockets, i), ""),
                         &simulator->ports[simulator->port_count++], error))
            return error->code;
    for (; simulator->dial_count < value_count(hosts); simulator->dial_count++) {
        size_t index = simulator->port_count++;
        if (port_for_dialling(value_as_text(value_at(hosts, simulator->dial_count), ""),
                              &simulator->ports[index], error) ||
            dial_apply_flags(&simulator->ports[index].dialler, spec->flags, index, error))
            return error->code;
    }
    shuffle_dial_order(simulator, spec->flags);
    return STATUS_OK;
}

static int max_antennas(const struct sim_model *model) {
    return model->is_networked ? SIM_MAX_ANTENNAS : SIM_MAX_SERIAL_ANTENNAS;
}

/* `bus_index` is the reader's place among those on its port. */
static enum status init_instance(struct sim_instance *instance, const struct reader_spec *spec,
                                 unsigned index, size_t bus_index, struct error *error) {
    const struct value *flags = spec->flags;
    struct sim_reader *reader = &instance->reader;
    const struct sim_model *model = spec->model;
    const struct value *addresses = value_get(flags, "address");
    *reader = (struct sim_reader){
        .model = model,
        .index = index,
        .options = value_copy(spec->options),
        .address =
            addresses ? (int)value_as_int(value_at(addresses, bus_index), 0) : model->address,
        .baud = (int)value_int(flags, "baud", model->baud),
        .antennas = (int)value_int(flags, "antennas", model->antennas),
        .temperature_c = 35,
    };
    text_set(reader->firmware, sizeof reader->firmware,
             value_text(flags, "firmware", model->firmware ? model->firmware : ""));

    unsigned seed = (unsigned)value_int(flags, "seed", 0);
    instance->prng.state = (uint64_t)seed << 32 | instance->reader.index;
    instance->radio = (struct sim_radio){
        .rate = value_int(flags, "rate", 1),
        .reads_left =
            value_bool(flags, "paused", false) ? 0 : value_int(flags, "reads", NO_READ_LIMIT),
        .gather_us = 1000 * value_int(flags, "gather-ms", 0),
        .shuffles = value_bool(flags, "shuffle", false),
        .noise_db = (unsigned)value_int(flags, "noise-db", 0),
    };
    instance->population = (struct population){
        .seed = seed,
        .reader = instance->reader.index,
        .prng.state = ~instance->prng.state,
        .physics_prng.state = instance->prng.state ^ 0x9E3779B97F4A7C15U,
        .epc_bytes = spec->epc_bytes,
        .max_antennas = max_antennas(model),
        .spread = value_bool(flags, "spread", false) ? instance->reader.antennas : 0,
        .dwell_ms = value_int(flags, "dwell-ms", 0),
    };
    instance->physics = spec->physics;
    faults_apply(&instance->faults, spec->faults);
    for (size_t i = 0; i < value_count(spec->tags); i++) {
        const struct value *keys = value_at(spec->tags, i);
        if (value_int(keys, "reader", instance->reader.index) == instance->reader.index &&
            population_add(&instance->population, keys, error))
            return error->code;
    }
    return STATUS_OK;
}

static enum status make_instances(struct simulator *simulator, const struct reader_spec *spec,
                                  struct error *error) {
    size_t addresses = value_count(value_get(spec->flags, "address"));
    size_t per_port = simulator->instances_per_port = addresses ? addresses : 1;
    size_t count = per_port * simulator->port_count;
    if (addresses && spec->model->address == SIM_NO_ADDRESS)
        return error_set(error, STATUS_INVALID_ARGUMENT, "%s readers have no address",
                         spec->model->name);
    if (value_int(spec->flags, "antennas", 1) > max_antennas(spec->model))
        return error_set(error, STATUS_INVALID_ARGUMENT, "--antennas: %s readers have at most %d",
                         spec->model->name, max_antennas(spec->model));
    if (count > MAX_INSTANCES)
        return error_set(error, STATUS_INVALID_ARGUMENT, "at most %d readers", MAX_INSTANCES);
    simulator->instances = memory_new(count * sizeof *simulator->instances);
    for (unsigned i = 0; i < count; i++) {
        struct sim_instance *instance = &simulator->instances[simulator->instance_count++];
        instance->port = &simulator->ports[i / per_port];
        instance->event_log = &simulator->event_log;
        if (init_instance(instance, spec, i, i % per_port, error))
            return error->code;
    }
    return STATUS_OK;
}

enum status simulator_set_up(struct simulator *simulator, const struct value *flags,
                             struct error *error) {
    *simulator = (struct simulator){
        .event_log = {.fd = -1, .logs_sent = value_bool(flags, "log-sent", false)}};
    struct reader_spec spec = {
        .flags = flags,
        .model = simulator_find_model(flags, error),
        .options = value_new_record(),
        .faults = value_new_record(),
        .tags = value_new_list(),
    };
    const char *log = value_text(flags, "log", NULL);
    bool failed = !spec.model ||
                  check_words(flags, "option", spec.model->options, spec.options, error) ||
                  check_words(flags, "fault", fault_keys, spec.faults, error) ||
                  read_physics(&spec, error) || collect_tag_groups(&spec, error) ||
                  make_ports(simulator, &spec, error) || make_instances(simulator, &spec, error) ||
                  (log && event_log_open(&simulator->event_log, log, error));
    value_free(spec.options);
    value_free(spec.faults);
    value_free(spec.tags);
    return failed ? error->code : STATUS_OK;
}

void simulator_release(struct simulator *simulator) {
    for (size_t i = 0; i < simulator->instance_count; i++)
        instance_release(&simulator->instances[i]);
    for (size_t i = 0; i < simulator->port_count; i++)
        port_release(&simulator->ports[i]);
    event_log_close(&simulator->event_log);
    free(simulator->instances);
    free(simulator->ports);
    free(simulator->dial_order);
}
