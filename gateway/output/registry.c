#include "gateway/output/registry.h"

#include "base/memory.h"
#include "base/text.h"
#include "gateway/output/native.h"
#include "gateway/pipeline/config.h"

extern const struct output output_epcis, output_flat, output_zebra, output_impinj, output_iot_hub,
    output_thingsboard;

/* Formats and keys are listed to the user in this order. */
static const struct output *const outputs[] = {
    &output_native, &output_epcis,   &output_flat,        &output_zebra,
    &output_impinj, &output_iot_hub, &output_thingsboard,
};

/* The code of a choice is its index in `outputs`. */
static struct choice format_choices[COUNT_OF(outputs) + 1];
struct param output_reports_keys[COUNT_OF(outputs) + 1];
struct param output_presence_keys[COUNT_OF(outputs) + 1];

const struct param output_format_keys[] = {
    {"format", PARAM_CHOICE,
     "The format of tag reports, and in epcis and flat of readers' events and presence",
     .choices = format_choices, .fallback = "native"},
    {0},
};

const struct param output_reader_format_keys[] = {
    {"format", PARAM_CHOICE, "In place of reports.format", .choices = format_choices,
     .optional = true},
    {0},
};

/* C cannot build one constant table from others, and the schema's tables point at these. */
__attribute__((constructor)) static void fill_in_tables(void) {
    struct choice *choice = format_choices;
    struct param *reports = output_reports_keys;
    struct param *presence = output_presence_keys;
    for (size_t i = 0; i < COUNT_OF(outputs); i++) {
        const struct output *output = outputs[i];
        if (output->write)
            *choice++ = (struct choice){output->name, (int)i};
        if (output->reports_keys)
            *reports++ = (struct param){.type = PARAM_INCLUDE, .fields = output->reports_keys};
        if (output->presence_keys)
            *presence++ = (struct param){.type = PARAM_INCLUDE, .fields = output->presence_keys};
    }
}

/* `reports` may be NULL, and so may `reader` for the top-level one. */
static enum status check_for_batches(const struct output *service, const struct value *reports,
                                     const char *reader, struct error *error) {
    const struct output *format = outputs[choice_code(format_choices, reports, "format", 0)];
    if (!format->has_one_record)
        return STATUS_OK;
    return error_at(error, value_get(reports, "format")->line,
                    "%s%s%sreports.format: %s does not take %s; with native it gets each report as "
                    "plain keys",
                    reader ? "readers." : "", reader ? reader : "", reader ? "." : "",
                    service->name, format->name);
}

enum status output_check_config(const struct value *document, struct error *error) {
    const struct output *service =
        output_of_profile(value_text(value_get(document, "mqtt"), "profile", NULL));
    if (service && service->needs_batches) {
        if (check_for_batches(service, value_get(document, "reports"), NULL, error))
            return error->code;
        const struct value *readers = value_get(document, "readers");
        for (size_t i = 0; i < value_count(readers); i++)
            if (check_for_batches(service, value_get(readers->items[i], "reports"),
                                  readers->items[i]->key, error))
                return error->code;
    }
    for (size_t i = 0; i < COUNT_OF(outputs); i++)
        if (outputs[i]->check && outputs[i]->check(document, error))
            return error->code;
    return STATUS_OK;
}

static const struct output *format_of(const struct value *document,
                                      const struct value *own_reports) {
    int shared = choice_code(format_choices, value_get(document, "reports"), "format", 0);
    return outputs[choice_code(format_choices, own_reports, "format", shared)];
}

/* Keeps the first run of events that the format either all writes, or all leaves to native. */
static void keep_events_of_one_format(struct output_batch *batch) {
    bool is_written = true;
    size_t count = 0;
    struct batch_walk walk = batch_walk(&batch->records);
    for (const struct record *record; (record = batch_next(&walk)); count++) {
        bool writes = batch->format->writes_event(batch->records.kind, record->event);
        if (count > 0 && writes != is_written)
            break;
        is_written = writes;
    }
    batch_walk_end(&walk);
    batch->records.count = count;
    if (!is_written)
        batch->format = &output_native;
}

struct output_batch output_batch_of(const struct value *document, const char *gateway,
                                    const struct batch *records) {
    struct output_batch batch = {
        .format = &output_native, .records = *records, .gateway = gateway, .document = document};
    if (records->kind == KIND_EVENTS && !records->reader)
        return batch; /* `reports` has no say in the gateway's own events */
    batch.own_reports = reports_own_block(document, records->reader);
    batch.format = format_of(document, batch.own_reports);
    batch.gs1 = value_bool(batch.own_reports, "gs1",
                           value_bool(value_get(document, "reports"), "gs1", false));
    if (records->kind != KIND_TAGS && batch.format->writes_only_tags)
        batch.format = &output_native;
    if (batch.format->has_one_record)
        batch.records.count = min_size(batch.records.count, 1);
    if (records->kind != KIND_TAGS && batch.format->writes_event)
        keep_events_of_one_format(&batch);
    return batch;
}

bool output_wants_pass_tags(const struct value *document, const char *reader) {
    return format_of(document, reports_own_block(document, reader))->wants_pass_tags;
}

struct value *output_reader_keys(const struct value *document, const char *reader) {
    const struct value *reports = reports_own_block(document, reader);
    struct value *kept = value_new_record();
    for (size_t i = 0; i < value_count(reports); i++) {
        const struct value *item = value_at(reports, i);
        if (text_equal(item->key, "format") || text_equal(item->key, "gs1") ||
            param_find(output_reports_keys, item->key))
            value_put(kept, item->key, value_copy(item));
    }
    return kept;
}

const struct output *output_of_profile(const char *profile) {
    for (size_t i = 0; i < COUNT_OF(outputs); i++)
        if (outputs[i]->rewrite && text_equal(outputs[i]->name, profile))
            return outputs[i];
    return NULL;
}
