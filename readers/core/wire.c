#include "readers/core/wire.h"

#include <math.h>
#include <string.h>

static bool is_scalar(const struct param *row) {
    return row->type == PARAM_BOOL || row->type == PARAM_INT || row->type == PARAM_REAL ||
           row->type == PARAM_CHOICE || row->type == PARAM_FILLER || row->wire.as_mask;
}

static unsigned width_of(const struct wire_layout *wire) {
    return wire->bits ? wire->bits : 8u * wire->size;
}

static uint64_t mask_of(const struct wire_layout *wire) {
    return width_of(wire) >= 64 ? UINT64_MAX : (UINT64_C(1) << width_of(wire)) - 1;
}

static double step_of(const struct wire_layout *wire) {
    return wire->step == 0 ? 1 : wire->step;
}

static size_t prefix_unit_of(const struct wire_layout *wire) {
    return wire->prefix_unit ? wire->prefix_unit : 1;
}

static uint64_t scalar_to_wire(const struct param *row, const struct value *value) {
    if (row->type == PARAM_FILLER)
        return row->wire.constant;
    if (row->wire.as_mask)
        return value_as_bits(value, 1);
    if (row->type == PARAM_BOOL)
        return !value_as_bool(value, false) ? 0 : row->wire.constant ? row->wire.constant : 1;
    if (row->type == PARAM_CHOICE)
        return (uint64_t)choice_named(row->choices, value_as_text(value, ""))->code;
    return (uint64_t)llround((value_as_real(value, 0) - row->wire.offset) / step_of(&row->wire));
}

static void add_number(const struct wire_layout *wire, uint64_t number, size_t size,
                       struct buffer *out) {
    if (wire->little)
        buffer_add_little(out, number, size);
    else
        buffer_add_big(out, number, size);
}

static uint64_t take_number(const struct wire_layout *wire, struct cursor *cursor, size_t size) {
    return wire->little ? cursor_little(cursor, size) : cursor_big(cursor, size);
}

static void encode_scalar(const struct param *row, const struct value *value, struct buffer *out) {
    const struct wire_layout *wire = &row->wire;
    if (!wire->size)
        return;
    uint64_t number = (scalar_to_wire(row, value) & mask_of(wire)) << wire->shift;
    if (wire->shares && out->size >= wire->size) {
        out->size -= wire->size;
        struct cursor earlier = cursor_over((struct bytes){out->data + out->size, wire->size});
        number |= take_number(wire, &earlier, wire->size);
    }
    add_number(wire, number, wire->size, out);
}

static void encode_one(const struct param *row, const struct value *value, struct buffer *out) {
    const struct wire_layout *wire = &row->wire;
    if (is_scalar(row)) {
        encode_scalar(row, value, out);
    } else if (row->type == PARAM_RECORD) {
        wire_encode(row->fields, value, out);
    } else if (row->type == PARAM_LIST) {
        add_number(wire, value_count(value) * prefix_unit_of(wire), wire->prefix, out);
        for (size_t i = 0; i < value_count(value); i++)
            encode_one(row->item, value_at(value, i), out);
    } else {
        struct bytes bytes = value_as_bytes(value);
        add_number(wire, bytes.size / prefix_unit_of(wire), wire->prefix, out);
        buffer_add_bytes(out, bytes);
        if (wire->size > bytes.size)
            buffer_add_big(out, 0, wire->size - bytes.size);
    }
}

void wire_encode(const struct param *table, const struct value *record, struct buffer *out) {
    struct param_walk walk = param_walk(table);
    for (const struct param *row; (row = param_next(&walk));) {
        const struct value *value = row->name ? value_get(record, row->name) : NULL;
        if (value || row->type == PARAM_FILLER)
            encode_one(row, value, out);
    }
}

struct wire_decoder {
    struct cursor cursor;
    uint64_t last_number; /* for the bit fields that share it */
};

static struct value *number_from_wire(const struct param *row, uint64_t number) {
    const struct wire_layout *wire = &row->wire;
    bool is_negative = wire->is_signed && number >> (width_of(wire) - 1);
    int64_t whole = (int64_t)(is_negative ? number | ~mask_of(wire) : number);
    double scaled = (double)whole * step_of(wire) + wire->offset;
    if (row->type == PARAM_REAL)
        return value_new_real(round(scaled * 1e6) / 1e6);
    return value_new_int(wire->step == 0 ? whole + (int64_t)wire->offset : llround(scaled));
}

static struct value *decode_scalar(const struct param *row, struct wire_decoder *decoder) {
    const struct wire_layout *wire = &row->wire;
    if (!wire->size)
        return NULL;
    if (!wire->shares)
        decoder->last_number = take_number(wire, &decoder->cursor, wire->size);
    uint64_t number = decoder->last_number >> wire->shift & mask_of(wire);
    if (row->type == PARAM_FILLER)
        return NULL;
    if (wire->as_mask)
        return value_new_bit_list(number, 1);
    if (row->type == PARAM_BOOL)
        return value_new_bool(number != 0);
    const char *name = row->type == PARAM_CHOICE ? choice_name(row->choices, (int)number) : NULL;
    return name ? value_new_text(name) : number_from_wire(row, number);
}

static struct value *decode_bytes(const struct param *row, struct cursor *cursor) {
    const struct wire_layout *wire = &row->wire;
    size_t size = wire->size ? wire->size : cursor->rest.size;
    if (wire->prefix)
        size = (size_t)take_number(wire, cursor, wire->prefix) * prefix_unit_of(wire);
    struct value *value = value_new_bytes(cursor_take(cursor, size));
    if (row->type == PARAM_TEXT) {
        value->type = VALUE_TEXT;
        value->size = strlen(value->text);
    }
    return value;
}

static struct value *decode_one(const struct param *row, struct wire_decoder *decoder);

static struct value *decode_list(const struct param *row, struct wire_decoder *decoder) {
    const struct wire_layout *wire = &row->wire;
    struct cursor *cursor = &decoder->cursor;
    bool is_rest = !wire->size && !wire->prefix;
    size_t count = is_rest ? cursor->rest.size : wire->size;
    if (wire->prefix)
        count = (size_t)take_number(wire, cursor, wire->prefix) / prefix_unit_of(wire);
    struct value *list = value_new_list();
    while (list->count < count && !cursor->overrun && !(is_rest && cursor->rest.size == 0)) {
        struct value *item = decode_one(row->item, decoder);
        if (!item)
            break;
        value_append(list, item);
    }
    return list;
}

static void decode_fields(const struct param *table, struct wire_decoder *decoder,
                          struct value *record) {
    bool has_ended = false;
    struct param_walk walk = param_walk(table);
    for (const struct param *row; (row = param_next(&walk));) {
        if (!row->wire.shares)
            has_ended = decoder->cursor.rest.size == 0;
        struct value *value = has_ended && row->optional ? NULL : decode_one(row, decoder);
        if (value)
            value_put(record, row->name, value);
    }
}

static struct value *decode_one(const struct param *row, struct wire_decoder *decoder) {
    if (is_scalar(row))
        return decode_scalar(row, decoder);
    if (row->type == PARAM_LIST)
        return decode_list(row, decoder);
    if (row->type != PARAM_RECORD)
        return decode_bytes(row, &decoder->cursor);
    struct value *record = value_new_record();
    decode_fields(row->fields, decoder, record);
    return record;
}

enum status wire_decode(const struct param *table, struct bytes data, struct value *record,
                        struct error *error) {
    struct wire_decoder decoder = {.cursor = cursor_over(data)};
    decode_fields(table, &decoder, record);
    if (decoder.cursor.overrun)
        return error_set(error, STATUS_READER_ERROR,
                         "the reader's reply is shorter than its manual says: %zu bytes of data",
                         data.size);
    return STATUS_OK;
}
