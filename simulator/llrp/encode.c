/* Writes parameters and messages, and the LLRPStatus that explains a refusal. */
#include "simulator/llrp/codec.h"

#include <string.h>

#define WITHIN_PARAMETER 100

void sim_llrp_add_numbers(struct buffer *out, const char *sizes, const int64_t *numbers) {
    for (size_t i = 0; sizes[i]; i++)
        buffer_add_big(out, (uint64_t)numbers[i], (size_t)(sizes[i] - '0'));
}

size_t sim_llrp_begin(struct buffer *out, int type, const char *sizes, const int64_t *numbers) {
    size_t start = out->size;
    if (LLRP_VENDOR_OF(type))
        sim_llrp_add_numbers(
            out, LLRP_NUMBERS("2244", LLRP_CUSTOM, 0, LLRP_VENDOR_OF(type), type & 0xFFFF));
    else
        sim_llrp_add_numbers(out, LLRP_NUMBERS("22", type, 0));
    sim_llrp_add_numbers(out, sizes, numbers);
    return start;
}

void sim_llrp_end(struct buffer *out, size_t start) {
    size_t length = out->size - start;
    out->data[start + 2] = (uint8_t)(length >> 8);
    out->data[start + 3] = (uint8_t)length;
}

void sim_llrp_add(struct buffer *out, int type, const char *sizes, const int64_t *numbers) {
    sim_llrp_end(out, sim_llrp_begin(out, type, sizes, numbers));
}

void sim_llrp_add_text(struct buffer *out, const char *text) {
    buffer_add_big(out, strlen(text), 2);
    buffer_add_text(out, text);
}

void sim_llrp_add_message(struct buffer *out, int type, uint32_t id, struct bytes body) {
    int vendor = LLRP_VENDOR_OF(type);
    int64_t length = LLRP_HEADER_BYTES + (vendor ? 5 : 0) + (int64_t)body.size;
    sim_llrp_add_numbers(
        out, LLRP_NUMBERS("244", LLRP_VERSION << 10 | (vendor ? LLRP_CUSTOM_MESSAGE : type), length,
                          id));
    if (vendor)
        sim_llrp_add_numbers(out, LLRP_NUMBERS("41", vendor, type & 0xFF));
    buffer_add_bytes(out, body);
}

/* Wraps `detail` in a ParameterError for the node and for each parameter around it, and all that
 * in the status. */
static void write_status(struct sim_llrp_refusal *refusal, const struct sim_llrp_node *node,
                         int code, struct buffer *detail, const char *text) {
    for (; node && node->parent && code != LLRP_UNSUPPORTED_PARAMETER; node = node->parent) {
        struct buffer outer = {0};
        int type = LLRP_VENDOR_OF(node->type) ? LLRP_CUSTOM : node->type;
        size_t start = sim_llrp_begin(&outer, LLRP_PARAMETER_ERROR,
                                      LLRP_NUMBERS("22", type, code + WITHIN_PARAMETER));
        buffer_add_bytes(&outer, buffer_bytes(detail));
        sim_llrp_end(&outer, start);
        buffer_free(detail);
        *detail = outer;
        code = LLRP_BAD_PARAMETER;
    }
    size_t start = sim_llrp_begin(&refusal->status, LLRP_STATUS, LLRP_NUMBERS("2", code));
    sim_llrp_add_text(&refusal->status, text);
    buffer_add_bytes(&refusal->status, buffer_bytes(detail));
    sim_llrp_end(&refusal->status, start);
    buffer_free(detail);
}

bool sim_llrp_refuse(struct sim_llrp_refusal *refusal, const struct sim_llrp_node *node, int code,
                     const char *why) {
    struct buffer text = {0}, detail = {0};
    if (node)
        buffer_printf(&text, "//%s : ", node->layout->name);
    buffer_add_text(&text, why);
    write_status(refusal, node, code, &detail, buffer_text(&text));
    buffer_free(&text);
    return false;
}

bool sim_llrp_refuse_field(struct sim_llrp_refusal *refusal, const struct sim_llrp_node *node,
                           const char *name, int code, const char *why) {
    struct buffer text = {0}, detail = {0};
    int64_t number = 1; /* a Speedway calls a message's first field 1 */
    for (size_t i = 0; i < sim_llrp_field_index(node, name); i++)
        number += node->layout->fields[i].name != NULL;
    sim_llrp_add(&detail, LLRP_FIELD_ERROR, LLRP_NUMBERS("22", number, code));
    buffer_printf(&text, "//%s/%s : %s", node->layout->name, name, why);
    write_status(refusal, node, LLRP_BAD_FIELD, &detail, buffer_text(&text));
    buffer_free(&text);
    return false;
}
