#include "gateway/cli/encode_plan.h"

#include "base/memory.h"
#include "base/text.h"
#include "config/spreadsheet.h"
#include "gateway/cli/text_index.h"
#include "readers/core/gs1_encode.h"
#include "readers/core/gs1_scheme.h"
#include "readers/core/tag_commission.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define DIGITS "0123456789"
#define GTIN_DIGITS 14
#define MAX_SERIAL ((UINT64_C(1) << 38) - 1)
#define MAX_SERIAL_DIGITS 18

/* Those between the first and the last are named as tag.commission's arguments. */
enum plan_column {
    PLAN_EPC,
    PLAN_USER,
    PLAN_ACCESS_PASSWORD,
    PLAN_KILL_PASSWORD,
    PLAN_TID
};
static const char *const plan_columns[] = {"epc",           "user", "access_password",
                                           "kill_password", "tid",  NULL};

struct plan_row {
    char *epc;
    struct value *args; /* or NULL */
    int line;
};

struct encode_plan {
    uint64_t size;

    /* Of a range. Both texts lack only the serial. */
    char *uri_start;
    char *identity_start;
    uint64_t first_serial;
    int filter;

    /* Of a file. */
    struct plan_row **rows;
    struct text_index by_identity;
    struct value *ignored_columns;
};

/* Returns what follows the digits, or NULL if there are none or too many. */
static const char *take_serial(const char *text, uint64_t *serial) {
    size_t digits = strspn(text, DIGITS);
    *serial = strtoull(text, NULL, 10);
    return digits > 0 && digits <= MAX_SERIAL_DIGITS ? text + digits : NULL;
}

static enum status parse_serials(const char *text, uint64_t *first, uint64_t *last,
                                 struct error *error) {
    const char *dash = take_serial(text, first);
    const char *end = dash && *dash == '-' ? take_serial(dash + 1, last) : NULL;
    if (!end || *end)
        return error_at(error, 0, "--serials: must be two numbers, such as 1-500");
    if (*first > *last)
        return error_at(error, 0, "--serials: the first serial is greater than the last");
    if (*last > MAX_SERIAL)
        return error_at(error, 0, "--serials: an SGTIN-96 holds serials up to %" PRIu64,
                        MAX_SERIAL);
    /* To GS1, 007 and 7 are two serials. */
    if ((text[0] == '0' && text[1] != '-') || (dash[1] == '0' && dash[2]))
        return error_at(error, 0,
                        "--serials: an SGTIN-96 cannot hold leading zeros; leave them "
                        "out, or list the URIs in a file for --csv");
    return STATUS_OK;
}

static enum status check_gtin(const char *gtin, struct error *error) {
    size_t length = strlen(gtin);
    if (strspn(gtin, DIGITS) != length || (length != 8 && (length < 12 || length > GTIN_DIGITS)))
        return error_at(error, 0, "--gtin: must have 8, 12, 13 or 14 digits, with its check digit");
    char check = gs1_check_digit(gtin, length - 1);
    if (gtin[length - 1] != check)
        return error_at(error, 0,
                        "--gtin: its check digit is %c, and the other digits call for %c; "
                        "one of them is mistyped",
                        gtin[length - 1], check);
    return STATUS_OK;
}

struct encode_plan *encode_plan_of_serials(const char *gtin, int prefix_digits, const char *serials,
                                           int filter, struct error *error) {
    uint64_t first = 0, last = 0;
    if (check_gtin(gtin, error) || parse_serials(serials, &first, &last, error))
        return NULL;
    char *whole = text_format("%.*s%s", (int)(GTIN_DIGITS - strlen(gtin)), "000000", gtin);
    struct encode_plan *plan = memory_new(sizeof *plan);
    *plan = (struct encode_plan){
        .size = last - first + 1,
        /* The indicator digit moves behind the company prefix, and the check digit is dropped. */
        .uri_start =
            text_format("urn:epc:id:sgtin:%.*s.%c%.*s.", prefix_digits, whole + 1, whole[0],
                        GTIN_DIGITS - 2 - prefix_digits, whole + 1 + prefix_digits),
        .identity_start = text_format("sgtin %s ", whole),
        .first_serial = first,
        .filter = filter,
    };
    free(whole);
    return plan;
}

enum status encode_check_args(const struct value *args, struct error *error) {
    struct value *whole = value_copy(args);
    value_put_text(whole, "tid", "E280000000000001");
    if (!value_get(whole, "new_epc"))
        value_put_text(whole, "new_epc", "0001");
    bool is_wrong =
        param_check(commission_args, whole, "", error) || commission_check(whole, error);
    value_free(whole);
    return is_wrong ? error->code : STATUS_OK;
}

/* Makes the row's cells arguments of tag.commission. */
static enum status read_cells(const struct spreadsheet *sheet, int filter, struct value *args,
                              struct error *error) {
    if (*spreadsheet_cell(sheet, PLAN_TID))
        return error_at(error, 0,
                        "the row has a tid, but each EPC goes to whichever blank tag "
                        "comes next; remove the column");
    for (size_t column = PLAN_EPC; column < PLAN_TID; column++) {
        const char *cell = spreadsheet_cell(sheet, column);
        if (!*cell)
            continue;
        struct buffer bytes = {0};
        enum status status = column == PLAN_EPC && gs1_is_uri(cell)
                                 ? gs1_encode(cell, filter, &bytes, error)
                                 : hex_cell_parse(cell, &bytes, error);
        value_put_bytes(args, column == PLAN_EPC ? "new_epc" : plan_columns[column],
                        buffer_bytes(&bytes));
        size_t size = bytes.size;
        buffer_free(&bytes);
        if (status)
            return error_prefix(error, "%s", plan_columns[column]);
        if (column == PLAN_EPC && (size % 2 || size > MAX_EPC_BYTES))
            return error_at(error, 0,
                            "epc: has %zu hex digits, and must have a multiple of 4, up to %d",
                            2 * size, 2 * MAX_EPC_BYTES);
    }
    return STATUS_OK;
}

static enum status add_row(struct encode_plan *plan, const struct spreadsheet *sheet, int filter,
                           const struct value *common_args, struct error *error) {
    if (plan->size == MAX_PLAN_ROWS)
        return error_at(error, 0, "a file has at most %d EPCs", MAX_PLAN_ROWS);
    struct plan_row *row = memory_new(sizeof *row);
    if ((plan->size & (plan->size - 1)) == 0)
        plan->rows =
            memory_resize(plan->rows, 2 * (size_t)plan->size + 1, sizeof(struct plan_row *));
    plan->rows[plan->size++] = row;
    row->line = spreadsheet_line(sheet);
    row->args = value_new_record();
    if (read_cells(sheet, filter, row->args, error))
        return error->code;
    struct value *whole = value_copy(common_args);
    value_put_all(whole, row->args);
    enum status status = encode_check_args(whole, error);
    value_free(whole);
    if (status)
        return status;

    char epc[HEX_TEXT_SIZE], identity[HEX_TEXT_SIZE];
    row->epc = text_copy(bytes_to_hex(value_bytes(row->args, "new_epc"), epc, sizeof epc));
    value_free(value_take(row->args, "new_epc"));
    if (value_count(row->args) == 0) {
        value_free(row->args);
        row->args = NULL;
    }
    encode_identity(epc, identity);
    const struct plan_row *earlier = text_index_get(&plan->by_identity, identity);
    if (earlier)
        return error_at(error, 0, "line %d has the same %s", earlier->line,
                        text_equal(earlier->epc, epc) ? "EPC" : "GS1 key and serial");
    text_index_put(&plan->by_identity, identity, row);
    return STATUS_OK;
}

struct encode_plan *encode_plan_of_csv(struct bytes file, int filter,
                                       const struct value *common_args, struct error *error) {
    struct spreadsheet *sheet = spreadsheet_open(file, plan_columns, error);
    if (!sheet)
        return NULL;
    struct encode_plan *plan = memory_new(sizeof *plan);
    plan->ignored_columns = value_copy(spreadsheet_other_columns(sheet));
    while (spreadsheet_next(sheet, error)) {
        if (add_row(plan, sheet, filter, common_args, error)) {
            error->line = spreadsheet_line(sheet);
            break;
        }
    }
    spreadsheet_close(sheet);
    if (!error->code && plan->size == 0)
        error_at(error, 0, "the file has no EPC");
    if (!error->code)
        return plan;
    encode_plan_free(plan);
    return NULL;
}

void encode_plan_free(struct encode_plan *plan) {
    if (!plan)
        return;
    for (size_t i = 0; plan->rows && i < plan->size; i++) {
        free(plan->rows[i]->epc);
        value_free(plan->rows[i]->args);
        free(plan->rows[i]);
    }
    free(plan->rows);
    text_index_free(&plan->by_identity);
    value_free(plan->ignored_columns);
    free(plan->uri_start);
    free(plan->identity_start);
    free(plan);
}

const struct value *encode_plan_ignored_columns(const struct encode_plan *plan) {
    return plan->ignored_columns;
}

uint64_t encode_plan_size(const struct encode_plan *plan) {
    return plan->size;
}

void encode_plan_epc(const struct encode_plan *plan, uint64_t index, char out[HEX_TEXT_SIZE]) {
    if (plan->rows) {
        text_set(out, HEX_TEXT_SIZE, plan->rows[index]->epc);
        return;
    }
    char *uri = text_format("%s%" PRIu64, plan->uri_start, plan->first_serial + index);
    struct buffer epc = {0};
    struct error checked;
    gs1_encode(uri, plan->filter, &epc, &checked);
    bytes_to_hex(buffer_bytes(&epc), out, HEX_TEXT_SIZE);
    buffer_free(&epc);
    free(uri);
}

bool encode_plan_has(const struct encode_plan *plan, const char *epc) {
    char identity[HEX_TEXT_SIZE];
    encode_identity(epc, identity);
    if (plan->rows)
        return text_index_get(&plan->by_identity, identity);
    if (!text_starts_with(identity, plan->identity_start))
        return false;
    const char *text = identity + strlen(plan->identity_start);
    uint64_t serial = 0;
    const char *end = take_serial(text, &serial);
    return end && !*end && (text[0] != '0' || !text[1]) && serial >= plan->first_serial &&
           serial - plan->first_serial < plan->size;
}

bool encode_plan_add_args(const struct encode_plan *plan, const char *epc, struct value *args) {
    char identity[HEX_TEXT_SIZE];
    encode_identity(epc, identity);
    const struct plan_row *row = text_index_get(&plan->by_identity, identity);
    if (row && row->args)
        value_put_all(args, row->args);
    return row || !plan->rows;
}
