/* What drivers make of a reader's replies: identification, settings, inventory and operations.
 * The input is a JSON object, a NUL, and the answers of fake_bus.h. The object has a `reader`
 * block, and either a command's `op` and `args` or each `step` to take. */
#include "tests/fuzz/fake_bus.h"

#include "base/memory.h"
#include "base/text.h"
#include "config/json.h"
#include "readers/registry.h"
#include "readers/worker/catalog.h"
#include "tests/fuzz/fuzz.h"

#include <string.h>

/* Callers pass `error->code` on, so it must be the status. */
static bool succeeded(enum status status, struct error *error) {
    if (status) {
        REQUIRE(error->code == status);
        require_explained(error);
    }
    *error = (struct error){0};
    return status == STATUS_OK;
}

static void identify(struct reader *reader, struct error *error) {
    const struct driver *driver = reader->driver;
    struct reader_identity *identity = &reader->identity;
    if (succeeded(driver->identify(reader, identity, error), error) && driver->take_over)
        succeeded(driver->take_over(reader, identity, error), error);
    REQUIRE(strlen(identity->model) < sizeof identity->model);
    REQUIRE(strlen(identity->firmware) < sizeof identity->firmware);
    REQUIRE(strlen(identity->serial) < sizeof identity->serial);
    REQUIRE(identity->antennas >= 0 && identity->antennas <= MAX_ANTENNAS);
}

static void apply_settings(struct reader *reader, struct error *error) {
    for (const struct setting_group *group = reader->driver->settings; group->keys[0].key;
         group++) {
        if (!setting_group_is_in(group, reader->settings))
            continue;
        struct value *wanted = value_new_record();
        for (size_t i = 0; i < setting_group_size(group); i++) {
            const struct value *item = value_get(reader->settings, group->keys[i].key);
            if (item)
                value_put(wanted, item->key, value_copy(item));
        }
        struct value *current = value_new_record();
        if ((!group->get || succeeded(group->get(reader, current, error), error)) && group->set)
            succeeded(group->set(reader, wanted, current, error), error);
        value_free(require_publishable(current));
        value_free(current);
        value_free(wanted);
    }
}

static void take_inventory(struct reader *reader, struct error *error) {
    const struct driver *driver = reader->driver;
    const struct inventory_plan *plan = &reader->plan;
    if (!succeeded(driver->prepare(reader, plan, error), error))
        return;
    if (plan->mode != MODE_STREAM) {
        while (succeeded(driver->round(reader, plan, error), error))
            continue;
    } else if (succeeded(driver->stream_start(reader, plan, error), error)) {
        if (driver->stream_check)
            succeeded(driver->stream_check(reader, error), error);
        succeeded(driver->stream_stop(reader, error), error);
    }
}

static void sense(struct reader *reader, struct error *error) {
    const struct driver *driver = reader->driver;
    if (driver->read_pins)
        succeeded(driver->read_pins(reader, &(unsigned){0}, error), error);
    if (driver->read_temperature)
        succeeded(driver->read_temperature(reader, &(int){0}, error), error);
    if (driver->reboot)
        succeeded(driver->reboot(reader, error), error);
}

/* Each step by itself: a fuzzer seldom finds the answers that take an operation past its search. */
static void access_tag(struct reader *reader, struct error *error) {
    const struct tag_access *access = reader->driver->tag_access;
    struct found_tag tag = {.has_pc = true, .pc = 0x1000, .epc = {1, 2, 3, 4}, .epc_size = 4};
    struct found_tags found = {0};
    struct buffer read = {0};
    struct tag_step step = {.tag = &tag,
                            .mask = {BANK_EPC, EPC_FIRST_BIT, 32, {tag.epc, tag.epc_size}},
                            .bank = BANK_USER,
                            .words = 2,
                            .data = BYTES(5, 6, 7, 8),
                            .read = &read,
                            .answering = &found};
    if (access->select)
        succeeded(access->select(reader, &step.mask, error), error);
    succeeded(access->find(reader, &step.mask, &found, error), error);
    tag_step_fn *const steps[] = {access->read, access->write, access->erase, access->lock,
                                  access->kill};
    for (size_t i = 0; i < COUNT_OF(steps); i++)
        if (steps[i])
            succeeded(steps[i](reader, &step, error), error);
    REQUIRE(found.count <= MAX_TAGS_FOUND);
    for (size_t i = 0; i < found.count; i++)
        REQUIRE(found.tags[i].epc_size <= MAX_EPC_BYTES && found.tags[i].tid_size <= MAX_TID_BYTES);
    buffer_free(&read);
}

/* These need a worker, and reach the driver only through the steps above. */
static bool is_workers_own(const struct operation *operation) {
    const struct operation *common = common_operations;
    while (common->name && common != operation)
        common++;
    return common->name || (operation->flags & OP_OBSERVES);
}

static void run_operation(struct reader *reader, const struct value *script, struct error *error) {
    struct checked_request request;
    if (!succeeded(catalog_check(reader->driver, value_text(script, "op", ""),
                                 value_get(script, "args"), &request, error),
                   error))
        return;
    const struct operation *operation = request.operation;
    struct call call = {reader, operation, request.args, value_new_record(), error};
    if (!is_workers_own(operation) &&
        succeeded(operation->run ? operation->run(&call) : operation_run_regular(&call), error))
        value_free(require_publishable(call.result));
    value_free(call.result);
    value_free(request.args);
}

static void take_tag(void *context, struct tag_report *report) {
    (void)context;
    require_sound_report(report);
    struct value *record = value_new_record();
    report_describe(report, record);
    value_free(record);
}

static void follow_script(struct reader *reader, const struct value *script) {
    static const struct {
        const char *name;
        void (*take)(struct reader *reader, struct error *error);
    } steps[] = {{"identify", identify},
                 {"settings", apply_settings},
                 {"inventory", take_inventory},
                 {"access", access_tag},
                 {"sense", sense}};
    struct error error = {0};
    const struct value *names = value_get(script, "step");
    for (size_t at = 0; at < value_count(names); at++)
        for (size_t i = 0; i < COUNT_OF(steps); i++)
            if (text_equal(value_as_text(value_at(names, at), NULL), steps[i].name))
                steps[i].take(reader, &error);
    if (value_get(script, "op"))
        run_operation(reader, script, &error);
}

static void converse(const struct reader_config *config, const struct value *script,
                     struct bytes answers) {
    struct fake_bus fake;
    struct reader reader;
    fake_bus_init(&fake, answers);
    reader_init(&reader, &fake.bus, config, &(struct reader_owner){.sink.tag = take_tag});
    fake.bus.readers = &reader;
    reader_use_driver(&reader, config->driver);
    value_put_all(reader.settings, config->settings);
    struct error error;
    if (!settings_check(reader.driver, reader.settings, "", &error) &&
        !reader_config_plan(config, reader.driver, reader.settings, false, &reader.plan, &error))
        follow_script(&reader, script);
    reader_free(&reader);
    framer_free(&fake.bus.framer);
    buffer_free(&fake.bus.request);
}

void fuzz_replies(struct bytes input) {
    struct cursor cursor = cursor_over(input);
    struct error error;
    struct value *script = json_parse_message(take_section(&cursor), SIZE_MAX, &error);
    struct value *block = value_get(script, "reader");
    struct reader_config *config = NULL;
    if (value_is(block, VALUE_RECORD) && !param_check(reader_keys, block, "", &error))
        config = registry_load_reader("door", block, &error);
    if (config && config->driver)
        converse(config, script, cursor.rest);
    reader_config_free(config);
    value_free(script);
}
