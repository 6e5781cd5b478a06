#include "readers/llrp/parameter.h"

#include "base/memory.h"
#include "base/min_max.h"

#define TV_FLAG 0x80
#define TYPE_MASK 0x3FF
#define FIRST_TLV_TYPE 128
#define TLV_HEAD_BYTES 4

/* By type. 19 and 20 are LLRP 1.1's, and cost nothing to step over. */
static const uint8_t tv_sizes[] = {0, 2, 8, 8, 8, 8, 1, 2, 2, 4, 2, 2, 2, 12, 2, 2, 4, 2, 4, 2, 2};

bool llrp_next(struct cursor *parent, struct llrp_parameter *parameter) {
    struct bytes start = parent->rest;
    if (!start.size || parent->overrun)
        return false;
    *parameter = (struct llrp_parameter){0};
    size_t size;
    if (start.data[0] & TV_FLAG) {
        parameter->type = cursor_u8(parent) - TV_FLAG;
        size = parameter->type < COUNT_OF(tv_sizes) ? tv_sizes[parameter->type] : 0;
        parent->overrun |= size == 0;
    } else {
        unsigned type = cursor_u16(parent) & TYPE_MASK;
        parameter->type = type < FIRST_TLV_TYPE ? 0 : type; /* or it would pass for a TV */
        size = cursor_u16(parent);
        parent->overrun |= size < TLV_HEAD_BYTES;
        size -= min_size(size, TLV_HEAD_BYTES);
    }
    parameter->body = cursor_over(cursor_take(parent, size));
    parameter->whole = bytes_slice(start, 0, start.size - parent->rest.size);
    if (parameter->type == LLRP_CUSTOM) {
        parameter->vendor = cursor_u32(&parameter->body);
        parameter->subtype = cursor_u32(&parameter->body);
    }
    return !parent->overrun;
}

bool llrp_find(struct cursor parent, unsigned type, struct llrp_parameter *parameter) {
    while (llrp_next(&parent, parameter))
        if (parameter->type == type)
            return true;
    return false;
}

bool llrp_is_custom(const struct llrp_parameter *parameter, uint32_t vendor, uint32_t subtype) {
    return parameter->vendor == vendor && parameter->subtype == subtype;
}

void llrp_take_text(struct cursor *fields, char *out, size_t out_size) {
    struct bytes text = cursor_take(fields, cursor_u16(fields));
    size_t size = 0;
    for (size_t i = 0; i < text.size && size + 1 < out_size; i++)
        if (text.data[i] >= ' ' && text.data[i] <= '~')
            out[size++] = (char)text.data[i];
    out[size] = '\0';
}

size_t llrp_begin(struct buffer *out, unsigned type) {
    buffer_add_bytes(out, BYTES(U16(type), U16(0)));
    return out->size - TLV_HEAD_BYTES;
}

size_t llrp_begin_custom(struct buffer *out, uint32_t vendor, uint32_t subtype) {
    size_t at = llrp_begin(out, LLRP_CUSTOM);
    buffer_add_bytes(out, BYTES(U32(vendor), U32(subtype)));
    return at;
}

void llrp_end(struct buffer *out, size_t begun_at) {
    bytes_copy(out->data + begun_at + 2, 2, BYTES(U16(out->size - begun_at)));
}

void llrp_add(struct buffer *out, unsigned type, struct bytes fields) {
    size_t at = llrp_begin(out, type);
    buffer_add_bytes(out, fields);
    llrp_end(out, at);
}

void llrp_add_custom(struct buffer *out, uint32_t vendor, uint32_t subtype, struct bytes fields) {
    size_t at = llrp_begin_custom(out, vendor, subtype);
    buffer_add_bytes(out, fields);
    llrp_end(out, at);
}
