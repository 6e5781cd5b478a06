/* A value is one letter for its type, then:
 *   n, t, f   nothing (null, true, false)
 *   i         a zigzag varint
 *   r         an IEEE 754 double, big-endian
 *   s, b      a varint size and the text or bytes
 *   l         a varint count and the items
 *   m         a varint count, and for each item its key (size and text) and its value */
#include "base/value_pack.h"

#include "base/memory.h"

#include <stdlib.h>
#include <string.h>

#define MAX_DEPTH 64

static void pack_items(const struct value *value, struct buffer *out) {
    buffer_add_u8(out, value->type == VALUE_LIST ? 'l' : 'm');
    buffer_add_varint(out, value->count);
    for (size_t i = 0; i < value->count; i++) {
        if (value->type == VALUE_RECORD)
            buffer_add_sized(out, bytes_of_text(value->items[i]->key));
        value_pack(value->items[i], out);
    }
}

void value_pack(const struct value *value, struct buffer *out) {
    uint64_t bits;
    switch (value ? value->type : VALUE_NULL) {
    case VALUE_NULL:
        buffer_add_u8(out, 'n');
        break;
    case VALUE_BOOL:
        buffer_add_u8(out, value->flag ? 't' : 'f');
        break;
    case VALUE_INT:
        buffer_add_u8(out, 'i');
        buffer_add_signed_varint(out, value->integer);
        break;
    case VALUE_REAL:
        memcpy(&bits, &value->real, sizeof bits);
        buffer_add_u8(out, 'r');
        buffer_add_big(out, bits, sizeof bits);
        break;
    case VALUE_TEXT:
    case VALUE_BYTES:
        buffer_add_u8(out, value->type == VALUE_TEXT ? 's' : 'b');
        buffer_add_sized(out, value_as_bytes(value));
        break;
    case VALUE_LIST:
    case VALUE_RECORD:
        pack_items(value, out);
        break;
    }
}

static struct value *unpack(struct cursor *cursor, int depth);

static struct value *unpack_items(struct cursor *cursor, struct value *holder, int depth) {
    for (uint64_t left = cursor_varint(cursor); left > 0 && !cursor->overrun; left--) {
        struct bytes key = holder->type == VALUE_RECORD ? cursor_take_sized(cursor) : NO_BYTES;
        struct value *item = value_append(holder, unpack(cursor, depth + 1));
        if (holder->type == VALUE_RECORD)
            item->key = memory_copy(key.data, key.size);
    }
    return holder;
}

static struct value *unpack_real(struct cursor *cursor) {
    uint64_t bits = cursor_big(cursor, sizeof bits);
    double real;
    memcpy(&real, &bits, sizeof real);
    return value_new_real(real);
}

/* Never NULL: damage shows as the cursor's overrun. */
static struct value *unpack(struct cursor *cursor, int depth) {
    uint8_t letter = depth < MAX_DEPTH ? cursor_u8(cursor) : 0;
    struct value *text;
    switch (letter) {
    case 'n':
        return value_new_null();
    case 't':
    case 'f':
        return value_new_bool(letter == 't');
    case 'i':
        return value_new_int(cursor_signed_varint(cursor));
    case 'r':
        return unpack_real(cursor);
    case 's':
    case 'b':
        text = value_new_bytes(cursor_take_sized(cursor));
        text->type = letter == 's' ? VALUE_TEXT : VALUE_BYTES;
        return text;
    case 'l':
        return unpack_items(cursor, value_new_list(), depth);
    case 'm':
        return unpack_items(cursor, value_new_record(), depth);
    default:
        cursor->overrun = true;
        return value_new_null();
    }
}

struct value *value_unpack(struct cursor *cursor) {
    struct value *value = unpack(cursor, 0);
    if (!cursor->overrun)
        return value;
    value_free(value);
    return NULL;
}
