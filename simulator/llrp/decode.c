/* Decodes a host's message into a tree, by the layouts. A parameter is only decoded where its
 * parent's layout allows it, which bounds the depth. */
#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "simulator/llrp/codec.h"

#include <stdlib.h>

static bool refuse_length(struct sim_llrp_refusal *refusal, const struct sim_llrp_node *node,
                          const char *why) {
    refusal->is_undecodable = true;
    return sim_llrp_refuse(refusal, node, LLRP_BAD_PARAMETER, why);
}

static bool refuse_child(struct sim_llrp_refusal *refusal, const struct sim_llrp_node *node,
                         int code, int type, const char *why) {
    const struct sim_llrp_layout *layout = sim_llrp_parameter_layout(type);
    char *text = layout                    ? text_format("%s %s", layout->name, why)
                 : type == LLRP_ANY_OPSPEC ? text_format("an OpSpec %s", why)
                                           : text_format("parameter %d %s", type, why);
    sim_llrp_refuse(refusal, node, code, text);
    free(text);
    return false;
}

static bool decode_fields(struct sim_llrp_node *node, struct cursor *in,
                          struct sim_llrp_refusal *refusal) {
    unsigned byte = 0, bits_left = 0;
    for (size_t i = 0; node->layout->fields[i].bits; i++) {
        const struct sim_llrp_field *field = &node->layout->fields[i];
        uint64_t number = 0;
        for (unsigned bit = 0; bit < field->bits; bit++) {
            if (!bits_left) {
                byte = cursor_u8(in);
                bits_left = 8;
            }
            number = number << 1 | (byte >> --bits_left & 1);
        }
        node->numbers[i] = number;
        if (field->item_bits)
            node->vectors[i] = cursor_take(in, (size_t)(number * field->item_bits + 7) / 8);
        if (in->overrun)
            return refuse_length(refusal, node, "too short for its fields");
        if (!field->name && number)
            return sim_llrp_refuse(refusal, node, LLRP_BAD_FIELD, "reserved bits are set");
        if (field->is_id && !number)
            return sim_llrp_refuse_field(refusal, node, field->name, LLRP_INVALID, "must not be 0");
        if (field->max && number > field->max)
            return sim_llrp_refuse_field(refusal, node, field->name, LLRP_OUT_OF_RANGE,
                                         "out-of-range");
    }
    return true;
}

static bool is_of_type(int type, int wanted) {
    if (wanted == LLRP_ANY_OPSPEC)
        return type >= LLRP_READ && type <= LLRP_BLOCK_WRITE && type != LLRP_LOCK_PAYLOAD;
    return type == wanted;
}

/* Its place among the layout's children, or -1. */
static int place_of(const struct sim_llrp_layout *layout, int type) {
    for (int place = 0; layout->children[place].type; place++)
        if (is_of_type(type, layout->children[place].type))
            return place;
    return -1;
}

/* Takes vendor and subtype off a custom parameter. Its type stays LLRP_CUSTOM unless the dialect
 * has it. */
static int take_custom_type(struct cursor *content, struct sim_llrp_dialect dialect) {
    uint32_t vendor = cursor_u32(content);
    uint32_t subtype = cursor_u32(content);
    bool is_known = dialect.vendor && vendor == (uint32_t)dialect.vendor && subtype <= UINT16_MAX;
    return is_known ? LLRP_EXTENSION(dialect.vendor, (int)subtype) : LLRP_CUSTOM;
}

static bool decode_node(struct sim_llrp_node *node, struct cursor in,
                        struct sim_llrp_dialect dialect, struct sim_llrp_refusal *refusal) {
    const struct sim_llrp_child *children = node->layout->children;
    if (!decode_fields(node, &in, refusal))
        return false;

    unsigned counts[LLRP_MAX_CHILDREN] = {0};
    int last_place = 0;
    for (struct sim_llrp_node **tail = &node->first_child; in.rest.size;) {
        struct bytes rest = in.rest;
        int type = cursor_u16(&in);
        size_t length = cursor_u16(&in);
        if (in.overrun || length < 4 || length > rest.size)
            return refuse_length(refusal, node, "its length disagrees with its content");
        if (type > LLRP_CUSTOM)
            return refuse_length(refusal, node, "a parameter's type has reserved bits set");
        struct cursor content = cursor_over(cursor_take(&in, length - 4));

        bool is_custom = type == LLRP_CUSTOM;
        if (is_custom)
            type = take_custom_type(&content, dialect);
        if (content.overrun)
            return refuse_length(refusal, node, "a custom parameter lacks vendor and subtype");
        int place = place_of(node->layout, type);
        if (is_custom)
            last_place = LLRP_MAX_CHILDREN;
        if (is_custom && place < 0 && dialect.ignores_others)
            continue;
        if (is_custom && place < 0)
            return sim_llrp_refuse(refusal, node, LLRP_UNSUPPORTED_PARAMETER,
                                   "unsupported custom parameter");
        const struct sim_llrp_layout *layout = sim_llrp_parameter_layout(type);
        if (!layout)
            return refuse_child(refusal, node, LLRP_UNKNOWN_PARAMETER, type, "is unknown");
        if (place < 0)
            return refuse_child(refusal, node, LLRP_UNEXPECTED_PARAMETER, type,
                                "does not belong here");
        if (!is_custom && place < last_place)
            return refuse_child(refusal, node, LLRP_UNEXPECTED_PARAMETER, type, "is out of order");
        if (!is_custom)
            last_place = place;
        unsigned most = children[place].most;
        if (++counts[place] > most && most)
            return refuse_child(refusal, node,
                                most == 1 ? LLRP_DUPLICATE_PARAMETER : LLRP_TOO_MANY_PARAMETERS,
                                type, "is given too often");

        struct sim_llrp_node *child = *tail = memory_new(sizeof *child);
        *child = (struct sim_llrp_node){type, layout, bytes_slice(rest, 0, length), .parent = node};
        tail = &child->next;
        if (!decode_node(child, content, dialect, refusal))
            return false;
    }
    for (int place = 0; children[place].type; place++)
        if (counts[place] < children[place].least)
            return refuse_child(refusal, node, LLRP_MISSING_PARAMETER, children[place].type,
                                "is missing");
    return true;
}

struct sim_llrp_node *sim_llrp_decode(const struct sim_llrp_layout *layout, struct bytes body,
                                      struct sim_llrp_dialect dialect,
                                      struct sim_llrp_refusal *refusal) {
    struct sim_llrp_node *message = memory_new(sizeof *message + body.size);
    uint8_t *copy = (uint8_t *)(message + 1);
    *message = (struct sim_llrp_node){layout->type, layout,
                                      .bytes = {copy, bytes_copy(copy, body.size, body)}};
    if (decode_node(message, cursor_over(message->bytes), dialect, refusal))
        return message;
    sim_llrp_free_message(message);
    return NULL;
}

void sim_llrp_free_message(struct sim_llrp_node *message) {
    for (struct sim_llrp_node *node = message, *next; node; node = next) {
        next = node->next;
        sim_llrp_free_message(node->first_child);
        free(node);
    }
}

static const struct sim_llrp_node *first_of_type(const struct sim_llrp_node *node, int type) {
    while (node && !is_of_type(node->type, type))
        node = node->next;
    return node;
}

const struct sim_llrp_node *sim_llrp_child(const struct sim_llrp_node *node, int type) {
    return node ? first_of_type(node->first_child, type) : NULL;
}

const struct sim_llrp_node *sim_llrp_next(const struct sim_llrp_node *node) {
    return node ? first_of_type(node->next, node->type) : NULL;
}

size_t sim_llrp_count(const struct sim_llrp_node *node, int type) {
    size_t count = 0;
    for (node = sim_llrp_child(node, type); node; node = first_of_type(node->next, type))
        count++;
    return count;
}

size_t sim_llrp_field_index(const struct sim_llrp_node *node, const char *name) {
    for (size_t i = 0; i < LLRP_MAX_FIELDS; i++)
        if (text_equal(node->layout->fields[i].name, name))
            return i;
    log_error("the llrp model's %s has no field %s", node->layout->name, name);
    abort();
}

uint32_t sim_llrp_field(const struct sim_llrp_node *node, const char *name) {
    return node ? (uint32_t)node->numbers[sim_llrp_field_index(node, name)] : 0;
}

struct bytes sim_llrp_vector(const struct sim_llrp_node *node, const char *name) {
    return node ? node->vectors[sim_llrp_field_index(node, name)] : NO_BYTES;
}
