/* From the command line's flags to readers with their tags. */
#include "simulator/simulator.h"

#include "base/memory.h"
#include "base/text.h"
#include "simulator/words.h"

#include <stdlib.h>
#include <strings.h>

static const struct param text_item = {.type = PARAM_TEXT};
static const struct param address_item = {.type = PARAM_INT, .max = 255};

const struct param simulator_keys[] = {
    {"driver", PARAM_TEXT, .optional = true},
    {"pty", PARAM_LIST, .item = &text_item, .optional = true},
    {"tcp", PARAM_LIST, .item = &text_item, .optional = true},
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
    {"rate", PARAM_INT, .min = 1, .max = 10000000, .fallback = "500"},
    {"reads", PARAM_INT, .max = INT64_MAX, .optional = true},
    {"paused", PARAM_BOOL, .optional = true},
    {"gather-ms", PARAM_INT, .max = 1000, .fallback = "1"},
    {"fault", PARAM_LIST, .item = &text_item, .optional = true},
    {"log", PARAM_TEXT, .optional = true},
    {0},
};

/* What every reader is made from. */
struct recipe {
    const struct value *flags;
    const struct sim_model *model;
    struct value *options;
    struct value *faults;
    struct value *tags; /* records of new_tag_keys */
    int epc_bytes;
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

static void order_tags(struct recipe *recipe, const char *protocol, int64_t count) {
    struct value *keys = value_append(recipe->tags, value_new_record());
    value_put_text(keys, "protocol", protocol);
    value_put_int(keys, "count", count);
}

static enum status list_tags(struct recipe *recipe, struct error *error) {
    const char *file = value_text(recipe->flags, "tags-file", NULL);
    const char *size = value_text(recipe->flags, "epc-bytes", "");
    int64_t bytes = MIXED_EPC_BYTES;
    if (!text_equal(size, "mixed") &&
        (!text_to_int(size, &bytes) || bytes < 0 || bytes > SIM_MAX_EPC_BYTES || bytes % 2))
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "--epc-bytes must be an even number from 0 to 62, or \"mixed\"");
    recipe->epc_bytes = (int)bytes;
    if (file && population_read_file(file, recipe->tags, error))
        return error->code;
    order_tags(recipe, "gen2", value_int(recipe->flags, "tags", file ? 0 : 20));
    order_tags(recipe, "6b", value_int(recipe->flags, "tags-6b", 0));
    order_tags(recipe, "gb", value_int(recipe->flags, "tags-gb", 0));
    return STATUS_OK;
}

static enum status make_ports(struct simulator *simulator, const struct recipe *recipe,
                              struct error *error) {
    const struct value *ptys = value_get(recipe->flags, "pty");
    const struct value *sockets = value_get(recipe->flags, "tcp");
    size_t count = value_count(ptys) + value_count(sockets);
    int baud = (int)value_int(recipe->flags, "baud", recipe->model->baud);
    if (!count)
        return error_set(error, STATUS_INVALID_ARGUMENT, "give --pty PATH or --tcp PORT");
    simulator->ports = memory_new(count * sizeof *simulator->ports);
    for (size_t i = 0; i < value_count(ptys); i++)
        simulator->ports[simulator->port_count++] =
            port_for_pty(value_as_text(value_at(ptys, i), ""), baud);
    for (size_t i = 0; i < value_count(sockets); i++)
        if (port_for_tcp(value_as_text(value_at(sockets, i), ""),
                         &simulator->ports[simulator->port_count++], error))
            return error->code;
    return STATUS_OK;
}

static void make_reader(struct sim_reader *reader, const struct recipe *recipe, size_t place) {
    const struct sim_model *model = recipe->model;
    const struct value *addresses = value_get(recipe->flags, "address");
    *reader = (struct sim_reader){
        .model = model,
        .options = value_copy(recipe->options),
        .address = addresses ? (int)value_as_int(value_at(addresses, place), 0) : model->address,
        .baud = (int)value_int(recipe->flags, "baud", model->baud),
        .antennas = (int)value_int(recipe->flags, "antennas", model->antennas),
        .temperature_c = 35,
    };
    text_set(reader->firmware, sizeof reader->firmware,
             value_text(recipe->flags, "firmware", model->firmware ? model->firmware : ""));
}

static enum status equip(struct station *station, const struct recipe *recipe,
                         struct error *error) {
    const struct value *flags = recipe->flags;
    unsigned seed = (unsigned)value_int(flags, "seed", 0);
    station->dice.state = (uint64_t)seed << 32 | station->index;
    station->radio = (struct radio){
        .rate = value_int(flags, "rate", 1),
        .reads_left =
            value_bool(flags, "paused", false) ? 0 : value_int(flags, "reads", NO_READ_LIMIT),
        .gather_us = 1000 * value_int(flags, "gather-ms", 0),
        .shuffles = value_bool(flags, "shuffle", false),
        .noise_db = (unsigned)value_int(flags, "noise-db", 0),
    };
    station->population = (struct population){
        .seed = seed,
        .reader = station->index,
        .dice.state = ~station->dice.state,
        .epc_bytes = recipe->epc_bytes,
        .spread = value_bool(flags, "spread", false) ? station->reader.antennas : 0,
        .dwell_ms = value_int(flags, "dwell-ms", 0),
    };
    faults_apply(&station->faults, recipe->faults);
    for (size_t i = 0; i < value_count(recipe->tags); i++) {
        const struct value *keys = value_at(recipe->tags, i);
        if (value_int(keys, "reader", station->index) == station->index &&
            population_add(&station->population, keys, error))
            return error->code;
    }
    return STATUS_OK;
}

static enum status make_stations(struct simulator *simulator, const struct recipe *recipe,
                                 struct error *error) {
    size_t addresses = value_count(value_get(recipe->flags, "address"));
    size_t per_port = simulator->stations_per_port = addresses ? addresses : 1;
    size_t count = per_port * simulator->port_count;
    if (addresses && recipe->model->address == SIM_NO_ADDRESS)
        return error_set(error, STATUS_INVALID_ARGUMENT, "%s readers have no address",
                         recipe->model->name);
    if (count > MAX_STATIONS)
        return error_set(error, STATUS_INVALID_ARGUMENT, "at most %d readers", MAX_STATIONS);
    simulator->stations = memory_new(count * sizeof *simulator->stations);
    for (unsigned i = 0; i < count; i++) {
        struct station *station = &simulator->stations[simulator->station_count++];
        station->index = i;
        station->port = &simulator->ports[i / per_port];
        station->journal = &simulator->journal;
        make_reader(&station->reader, recipe, i % per_port);
        if (equip(station, recipe, error))
            return error->code;
    }
    return STATUS_OK;
}

enum status simulator_set_up(struct simulator *simulator, const struct value *flags,
                             struct error *error) {
    *simulator = (struct simulator){.journal.fd = -1};
    struct recipe recipe = {
        .flags = flags,
        .model = simulator_find_model(flags, error),
        .options = value_new_record(),
        .faults = value_new_record(),
        .tags = value_new_list(),
    };
    const char *log = value_text(flags, "log", NULL);
    bool failed = !recipe.model ||
                  check_words(flags, "option", recipe.model->options, recipe.options, error) ||
                  check_words(flags, "fault", fault_keys, recipe.faults, error) ||
                  list_tags(&recipe, error) || make_ports(simulator, &recipe, error) ||
                  make_stations(simulator, &recipe, error) ||
                  (log && journal_open(&simulator->journal, log, error));
    value_free(recipe.options);
    value_free(recipe.faults);
    value_free(recipe.tags);
    return failed ? error->code : STATUS_OK;
}

void simulator_release(struct simulator *simulator) {
    for (size_t i = 0; i < simulator->station_count; i++)
        station_release(&simulator->stations[i]);
    for (size_t i = 0; i < simulator->port_count; i++)
        port_unplug(&simulator->ports[i]);
    journal_close(&simulator->journal);
    free(simulator->stations);
    free(simulator->ports);
}
