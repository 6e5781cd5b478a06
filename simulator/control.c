/* The control channel: a line is a command and NAME=VALUE words, and is answered in JSON. */
#include "simulator/simulator.h"

#include "base/memory.h"
#include "base/text.h"
#include "simulator/dial.h"
#include "simulator/words.h"

/* One command on one reader. */
struct control_call {
    struct sim_instance *instance;
    const struct value *args;
    struct value *answer;
    struct error *error;
    const struct sim_command *model_command;
};

struct control_command {
    const char *name;
    const struct param *args; /* NULL: the model's options */
    enum status (*run)(const struct control_call *call);
    bool first_reader_only; /* with no `reader=`; other commands then go to every reader */
    const struct sim_command *model_command;
};

static const struct param no_args[] = {{0}};

static const struct param tag_filter_args[] = {
    {"epc", PARAM_HEX, .optional = true},
    {"tid", PARAM_HEX, .optional = true},
    {"index", PARAM_INT, .max = MAX_POPULATION, .optional = true},
    {"count", PARAM_INT, .max = MAX_POPULATION, .fallback = "1"},
    {0},
};

static bool matches_filter(const struct sim_tag *tag, const struct value *args) {
    const struct value *epc = value_get(args, "epc");
    const struct value *tid = value_get(args, "tid");
    int64_t offset = (int64_t)tag->index - value_int(args, "index", (int64_t)tag->index);
    return offset >= 0 && offset < value_int(args, "count", 1) &&
           (!epc || bytes_equal(value_as_bytes(epc), sim_tag_epc(tag))) &&
           (!tid || bytes_equal(value_as_bytes(tid), sim_tag_bank(tag, SIM_TID)));
}

static enum status list_tags(const struct control_call *call) {
    const struct population *population = &call->instance->population;
    struct value *list = value_put(call->answer, "tags", value_new_list());
    for (size_t i = 0; i < population->count; i++)
        if (matches_filter(population->tags[i], call->args))
            value_append(list, population_describe(population->tags[i]));
    return STATUS_OK;
}

static enum status add_tags(const struct control_call *call) {
    struct population *population = &call->instance->population;
    size_t first = population->count;
    if (air_check_placement(&call->instance->physics, call->args, call->error) ||
        population_add(population, call->args, call->error))
        return call->error->code;
    if (value_get(call->answer, "tags"))
        return STATUS_OK;
    struct value *list = value_put(call->answer, "tags", value_new_list());
    for (size_t i = first; i < population->count; i++)
        value_append(list, population_describe(population->tags[i]));
    return STATUS_OK;
}

static const struct param move_args[] = {
    {.type = PARAM_INCLUDE, .fields = tag_filter_args},
    {.type = PARAM_INCLUDE, .fields = placement_keys},
    {0},
};

static void add_to(struct value *record, const char *key, int64_t amount) {
    value_put_int(record, key, value_int(record, key, 0) + amount);
}

static enum status move_tags(const struct control_call *call) {
    struct population *population = &call->instance->population;
    if (air_check_placement(&call->instance->physics, call->args, call->error))
        return call->error->code;
    int64_t moved = 0;
    for (size_t i = 0; i < population->count; i++) {
        if (matches_filter(population->tags[i], call->args)) {
            population_place(population, population->tags[i], call->args);
            moved++;
        }
    }
    add_to(call->answer, "moved", moved);
    return STATUS_OK;
}

static enum status add_totals(const struct control_call *call) {
    add_to(call->answer, "reads", call->instance->reads);
    add_to(call->answer, "requests", call->instance->requests);
    add_to(call->answer, "flash_writes", call->instance->flash_writes);
    add_to(call->answer, "reboots", call->instance->boots);
    return STATUS_OK;
}

static enum status show_status(const struct control_call *call) {
    struct sim_reader *reader = &call->instance->reader;
    struct value *answer = call->answer;
    if (reader->address != SIM_NO_ADDRESS)
        value_put_int(answer, "address", reader->address);
    if (!reader->model->is_networked)
        value_put_int(answer, "baud", reader->baud);
    const struct sim_port *port = call->instance->port;
    value_put_bool(answer, "connected", port->connected);
    if (!port->link)
        value_put_int(answer, "connections", port->connections);
    if (port->dialler.has_redialled)
        value_put_text(answer, "old_connection", port->dialler.old_fd < 0 ? "closed" : "open");
    value_put_bool(answer, "reading", sim_round_is_running(reader));
    value_put(answer, "inputs", value_new_bit_list(reader->inputs, 0));
    value_put(answer, "outputs", value_new_bit_list(reader->outputs, 0));
    struct value *settings = value_put(answer, "settings", value_new_record());
    if (reader->model->describe)
        reader->model->describe(reader, settings);
    return add_totals(call);
}

static enum status notify_model(const struct control_call *call, enum sim_change change,
                                int number) {
    struct sim_reader *reader = &call->instance->reader;
    if (reader->model->changed && !call->instance->booting)
        reader->model->changed(reader, change, number);
    return STATUS_OK;
}

static const struct choice levels[] = {{"low", 0}, {"high", 1}, {0}};
static const struct param input_args[] = {
    {"pin", PARAM_INT, .min = 1, .max = 8},
    {"level", PARAM_CHOICE, .choices = levels},
    {0},
};

static enum status set_input(const struct control_call *call) {
    struct sim_reader *reader = &call->instance->reader;
    int pin = (int)value_int(call->args, "pin", 1);
    if ((int)(reader->inputs >> pin & 1) == choice_code(levels, call->args, "level", 0))
        return STATUS_OK;
    reader->inputs ^= 1U << pin;
    return notify_model(call, SIM_INPUT_CHANGED, pin);
}

static const struct param antenna_args[] = {
    {"number", PARAM_INT, .min = 1, .max = SIM_MAX_ANTENNAS},
    {"connected", PARAM_BOOL, .optional = false},
    {0},
};

static enum status connect_antenna(const struct control_call *call) {
    struct sim_reader *reader = &call->instance->reader;
    int number = (int)value_int(call->args, "number", 1);
    if (number > reader->antennas)
        return error_set(call->error, STATUS_INVALID_ARGUMENT, "the reader has %d antenna ports",
                         reader->antennas);
    if (sim_antenna_is_connected(reader, number) == value_bool(call->args, "connected", true))
        return STATUS_OK;
    reader->unconnected ^= 1U << (number - 1);
    return notify_model(call, SIM_ANTENNA_CHANGED, number);
}

static const struct param temperature_args[] = {
    {"celsius", PARAM_INT, .min = -55, .max = 125},
    {0},
};

static enum status set_temperature(const struct control_call *call) {
    static const int overheated_from_c = 85;
    struct sim_reader *reader = &call->instance->reader;
    reader->temperature_c = (int)value_int(call->args, "celsius", 0);
    reader->overheated = reader->temperature_c >= overheated_from_c;
    return notify_model(call, SIM_TEMPERATURE_CHANGED, reader->temperature_c);
}

static enum status pause_reading(const struct control_call *call) {
    call->instance->radio.reads_left = 0;
    return STATUS_OK;
}

static const struct param resume_args[] = {
    {"reads", PARAM_INT, .max = INT64_MAX, .optional = true},
    {"rate", PARAM_INT, .min = 1, .max = 10000000, .optional = true},
    {0},
};

static enum status resume_reading(const struct control_call *call) {
    struct sim_radio *radio = &call->instance->radio;
    radio->reads_left = value_int(call->args, "reads", NO_READ_LIMIT);
    radio->rate = value_int(call->args, "rate", radio->rate);
    return STATUS_OK;
}

static const struct param misses_args[] = {
    {"percent", PARAM_INT, .max = 100},
    {0},
};

static enum status set_misses(const struct control_call *call) {
    if (!call->instance->physics.is_on)
        return error_set(call->error, STATUS_INVALID_ARGUMENT, "misses need --physics");
    call->instance->physics.miss_percent = (unsigned)value_int(call->args, "percent", 0);
    return STATUS_OK;
}

static const struct param link_args[] = {
    {"baud", PARAM_INT, .min = 300, .max = 4000000, .optional = true},
    {"address", PARAM_INT, .max = 255, .optional = true},
    {0},
};

static enum status set_link(const struct control_call *call) {
    struct sim_reader *reader = &call->instance->reader;
    reader->baud = (int)value_int(call->args, "baud", reader->baud);
    reader->address = (int)value_int(call->args, "address", reader->address);
    return STATUS_OK;
}

static enum status set_options(const struct control_call *call) {
    struct sim_reader *reader = &call->instance->reader;
    const struct param *table = reader->model->options;
    struct value *options = value_copy(reader->options);
    value_put_all(options, call->args);
    if (param_check(table ? table : no_args, options, "", call->error)) {
        value_free(options);
        return call->error->code;
    }
    value_replace(reader->options, options);
    return notify_model(call, SIM_OPTIONS_CHANGED, 0);
}

static enum status set_faults(const struct control_call *call) {
    faults_apply(&call->instance->faults, call->args);
    if (value_get(call->args, "late_ms"))
        call->instance->held_until_us = 0;
    call->instance->port->split = call->instance->faults.split;
    return STATUS_OK;
}

static enum status reboot(const struct control_call *call) {
    sim_reboot(&call->instance->reader);
    return STATUS_OK;
}

static enum status unplug(const struct control_call *call) {
    port_unplug(call->instance->port);
    return STATUS_OK;
}

static enum status replug(const struct control_call *call) {
    return port_plug(call->instance->port, call->error);
}

static enum status redial(const struct control_call *call) {
    if (!call->instance->port->dialler.is_on)
        return error_set(call->error, STATUS_INVALID_ARGUMENT, "redial needs --dial");
    dial_again(call->instance->port);
    return STATUS_OK;
}

static const struct param send_args[] = {
    {"hex", PARAM_HEX, .optional = false},
    {0},
};

static enum status send_bytes(const struct control_call *call) {
    port_send(call->instance->port, value_bytes(call->args, "hex"));
    return STATUS_OK;
}

static const struct control_command commands[] = {
    {"status", no_args, show_status, .first_reader_only = true},
    {"totals", no_args, .run = add_totals},
    {"tags", tag_filter_args, list_tags, .first_reader_only = true},
    {"add", new_tag_keys, .run = add_tags},
    {"move", move_args, .run = move_tags},
    {"pause", no_args, .run = pause_reading},
    {"resume", resume_args, .run = resume_reading},
    {"misses", misses_args, .run = set_misses},
    {"input", input_args, .run = set_input},
    {"antenna", antenna_args, .run = connect_antenna},
    {"temperature", temperature_args, .run = set_temperature},
    {"link", link_args, .run = set_link},
    {"option", NULL, .run = set_options},
    {"fault", fault_keys, .run = set_faults},
    {"reboot", no_args, .run = reboot},
    {"unplug", no_args, .run = unplug},
    {"replug", no_args, .run = replug},
    {"redial", no_args, .run = redial},
    {"send", send_args, send_bytes, .first_reader_only = true},
};

static enum status run_model_command(const struct control_call *call) {
    if (!call->instance->booting)
        call->model_command->run(&call->instance->reader, call->args);
    return STATUS_OK;
}

/* The result has no `run` if there is no such command. */
static struct control_command find_command(const struct sim_model *model, const char *name,
                                           struct error *error) {
    for (size_t i = 0; i < COUNT_OF(commands); i++)
        if (text_equal(commands[i].name, name))
            return commands[i];
    for (const struct sim_command *own = model->commands; own && own->name; own++)
        if (text_equal(own->name, name))
            return (struct control_command){own->name, own->args, run_model_command,
                                            .model_command = own};
    struct buffer names = {0};
    for (size_t i = 0; i < COUNT_OF(commands); i++)
        buffer_printf(&names, " %s", commands[i].name);
    for (const struct sim_command *own = model->commands; own && own->name; own++)
        buffer_printf(&names, " %s", own->name);
    error_set(error, STATUS_UNKNOWN_OP, "the commands are:%s", buffer_text(&names));
    buffer_free(&names);
    return (struct control_command){0};
}

static enum status run_command(struct simulator *simulator, struct value *args,
                               struct value *answer, struct error *error) {
    struct control_command command =
        find_command(simulator->instances[0].reader.model, value_text(args, "command", ""), error);
    if (!command.run)
        return error->code;
    const char *named = value_text(args, "reader", NULL);
    int64_t first = 0;
    if (named && (!text_to_int(named, &first) || (uint64_t)first >= simulator->instance_count))
        return error_set(error, STATUS_INVALID_ARGUMENT, "reader must be from 0 to %zu",
                         simulator->instance_count - 1);
    size_t count = named || command.first_reader_only ? 1 : simulator->instance_count;
    value_free(value_take(args, "command"));
    value_free(value_take(args, "reader"));
    enum status status = command.args ? param_check(command.args, args, "", error) : STATUS_OK;
    for (size_t i = 0; i < count && !status; i++)
        status = command.run(&(struct control_call){&simulator->instances[(size_t)first + i], args,
                                                    answer, error, command.model_command});
    return status;
}

struct value *simulator_control(struct simulator *simulator, char *line) {
    struct value *args = words_parse(line, "command");
    struct value *answer = value_new_record();
    struct error error = {0};
    value_put_bool(answer, "ok", true);
    if (run_command(simulator, args, answer, &error)) {
        value_put_bool(answer, "ok", false);
        value_put_text(answer, "error", error.message);
    }
    value_free(args);
    return answer;
}
