/* Parameter tables in words, for errors, and as data, for forms and reference docs. */
#include "base/param.h"

#include <inttypes.h>

static const char *const type_names[] = {
    [PARAM_BOOL] = "boolean", [PARAM_INT] = "integer",   [PARAM_REAL] = "number",
    [PARAM_TEXT] = "text",    [PARAM_HEX] = "hex",       [PARAM_CHOICE] = "choice",
    [PARAM_LIST] = "list",    [PARAM_RECORD] = "object", [PARAM_MAP] = "map",
    [PARAM_ANY] = "any",
};

static bool has_range(const struct param *row) {
    return row->min || row->max;
}

static void explain_number(const struct param *row, struct buffer *out) {
    buffer_add_text(out, row->type == PARAM_INT ? "a whole number" : "a number");
    if (has_range(row))
        buffer_printf(out, " from %" PRId64 " to %" PRId64, row->min, row->max);
    if (row->unit)
        buffer_printf(out, " %s%s", has_range(row) ? "" : "in ", row->unit);
    if (row->multiple)
        buffer_printf(out, ", in steps of %u", row->multiple);
}

static void explain_length(const struct param *row, const char *what, const char *unit,
                           struct buffer *out) {
    buffer_add_text(out, what);
    if (has_range(row) && row->min == row->max)
        buffer_printf(out, " of %" PRId64 " %s", row->min, unit);
    else if (has_range(row))
        buffer_printf(out, " of %" PRId64 " to %" PRId64 " %s", row->min, row->max, unit);
    if (row->multiple)
        buffer_printf(out, ", a multiple of %u %s", row->multiple, unit);
}

static void explain_list(const struct param *row, struct buffer *out) {
    if (row->one_or_many) {
        param_explain(row->item, out);
        explain_length(row, ", or a list", "such", out);
        return;
    }
    explain_length(row, "a list", "items", out);
    buffer_add_text(out, ", each ");
    param_explain(row->item, out);
}

void param_explain(const struct param *row, struct buffer *out) {
    switch (row->type) {
    case PARAM_BOOL:
        buffer_add_text(out, "true or false");
        break;
    case PARAM_INT:
    case PARAM_REAL:
        explain_number(row, out);
        break;
    case PARAM_TEXT:
        explain_length(row, "text", "characters", out);
        break;
    case PARAM_HEX:
        explain_length(row, "hex text", "bytes", out);
        buffer_add_text(out, row->or_uri ? ", or a GS1 URI" : "");
        break;
    case PARAM_CHOICE:
        for (const struct choice *choice = row->choices; choice->name; choice++)
            buffer_printf(out, "%s%s", choice == row->choices ? "one of " : ", ", choice->name);
        break;
    case PARAM_LIST:
        explain_list(row, out);
        break;
    case PARAM_RECORD:
    case PARAM_MAP:
        explain_length(row, "an object", "entries", out);
        break;
    default:
        buffer_add_text(out, "any value");
    }
}

/* The default as checking would leave it, so that a number shows as a number. */
static void describe_default(const struct param *row, struct value *entry) {
    if (!row->fallback || row->type == PARAM_RECORD || row->type == PARAM_MAP)
        return;
    struct error unused;
    param_check_one(row, value_put(entry, "default", value_new_text(row->fallback)), "", &unused);
}

static void describe_accepted(const struct param *row, struct value *entry) {
    if (row->unit)
        value_put_text(entry, "unit", row->unit);
    if (has_range(row)) {
        value_put_int(entry, "min", row->min);
        value_put_int(entry, "max", row->max);
    }
    if (row->multiple)
        value_put_int(entry, "multiple", row->multiple);
    if (row->choices) {
        struct value *names = value_put(entry, "choices", value_new_list());
        for (const struct choice *choice = row->choices; choice->name; choice++)
            value_append(names, value_new_text(choice->name));
    }
}

static void describe_flag(struct value *entry, const char *key, bool flag) {
    if (flag)
        value_put_bool(entry, key, true);
}

static struct value *describe_row(const struct param *row) {
    struct value *entry = value_new_record();
    if (row->name)
        value_put_text(entry, "name", row->name);
    value_put_text(entry, "type", type_names[row->type]);
    if (row->help)
        value_put_text(entry, "help", row->help);
    describe_accepted(row, entry);
    describe_default(row, entry);
    describe_flag(entry, "required", row->name && !row->optional && !row->fallback);
    describe_flag(entry, "one_or_many", row->one_or_many);
    describe_flag(entry, "or_uri", row->or_uri);
    describe_flag(entry, "secret", row->secret);
    describe_flag(entry, "local_only", row->local_only || row->is_path);
    if (row->item)
        value_put(entry, "item", describe_row(row->item));
    if (row->fields)
        value_put(entry, "fields", param_describe(row->fields));
    return entry;
}

struct value *param_describe(const struct param *table) {
    struct value *entries = value_new_list();
    struct param_walk walk = param_walk(table);
    for (const struct param *row; (row = param_next(&walk));)
        if (row->name)
            value_append(entries, describe_row(row));
    return entries;
}
