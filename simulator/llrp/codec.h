/* LLRP's encoding: a strict decoder of what a host sends, and helpers to write the rest. */
#pragma once

#include "base/buffer.h"
#include "simulator/llrp/protocol.h"

#define LLRP_MAX_FIELDS 6
#define LLRP_MAX_CHILDREN 14
#define LLRP_ANY_OPSPEC (-1) /* as a child's type */

struct sim_llrp_field {
    const char *name;  /* NULL: reserved bits */
    uint8_t bits;      /* of the number, or of a vector's count */
    uint8_t item_bits; /* of a vector */
    bool is_id;        /* it must not be 0 */
    uint8_t max;       /* 0: any value */
};

struct sim_llrp_child {
    int type;
    uint8_t least;
    uint8_t most; /* 0: any number */
};

/* Fields and children are in the order of the wire. Custom children come last, in any order. */
struct sim_llrp_layout {
    int type;
    const char *name;
    struct sim_llrp_field fields[LLRP_MAX_FIELDS + 1];
    struct sim_llrp_child children[LLRP_MAX_CHILDREN + 1];
};

/* NULL for what a host may not send. */
const struct sim_llrp_layout *sim_llrp_message_layout(int type);
const struct sim_llrp_layout *sim_llrp_parameter_layout(int type);

/* A decoded message or parameter. */
struct sim_llrp_node {
    int type;
    const struct sim_llrp_layout *layout;
    struct bytes bytes; /* a parameter with its header, or a message's body, which the node owns */
    uint64_t numbers[LLRP_MAX_FIELDS]; /* a vector's is its count */
    struct bytes vectors[LLRP_MAX_FIELDS];
    struct sim_llrp_node *parent;
    struct sim_llrp_node *first_child;
    struct sim_llrp_node *next;
};

/* Why a request is refused. It starts zeroed. */
struct sim_llrp_refusal {
    struct buffer status; /* an LLRPStatus parameter */
    bool is_undecodable;  /* an ERROR_MESSAGE takes the reply's place */
};

/* Which custom parameters the reader takes. */
struct sim_llrp_dialect {
    int vendor; /* or 0 */
    bool ignores_others;
};

/* Checks lengths, reserved bits, ranges, and the order and number of children. NULL if it refuses.
 */
struct sim_llrp_node *sim_llrp_decode(const struct sim_llrp_layout *layout, struct bytes body,
                                      struct sim_llrp_dialect dialect,
                                      struct sim_llrp_refusal *refusal);
void sim_llrp_free_message(struct sim_llrp_node *message);

/* These take NULL, so that look-ups chain. The fields of an absent node are 0. */
const struct sim_llrp_node *sim_llrp_child(const struct sim_llrp_node *node, int type);
/* The next sibling of the same type. */
const struct sim_llrp_node *sim_llrp_next(const struct sim_llrp_node *node);
uint32_t sim_llrp_field(const struct sim_llrp_node *node, const char *name);
struct bytes sim_llrp_vector(const struct sim_llrp_node *node, const char *name);
size_t sim_llrp_count(const struct sim_llrp_node *node, int type);
/* The field's place in the node's layout. */
size_t sim_llrp_field_index(const struct sim_llrp_node *node, const char *name);

/* Both return false, for `return sim_llrp_refuse(...)`. The first takes a code from 100 to 111, or
 * any code with a NULL node; the second LLRP_INVALID or LLRP_OUT_OF_RANGE. */
bool sim_llrp_refuse(struct sim_llrp_refusal *refusal, const struct sim_llrp_node *node, int code,
                     const char *why);
bool sim_llrp_refuse_field(struct sim_llrp_refusal *refusal, const struct sim_llrp_node *node,
                           const char *name, int code, const char *why);

/* Writes numbers big-endian. `sizes` has a digit for each, its bytes: "214" is u16, u8, u32. */
#define LLRP_NUMBERS(sizes, ...)                                                                   \
    sizes, (const int64_t[]) {                                                                     \
        __VA_ARGS__                                                                                \
    }
#define LLRP_NO_NUMBERS "", NULL
void sim_llrp_add_numbers(struct buffer *out, const char *sizes, const int64_t *numbers);
/* Writes a parameter's header and first fields, and returns what sim_llrp_end() takes. */
size_t sim_llrp_begin(struct buffer *out, int type, const char *sizes, const int64_t *numbers);
void sim_llrp_end(struct buffer *out, size_t start);
/* A whole parameter that has only numbers. */
void sim_llrp_add(struct buffer *out, int type, const char *sizes, const int64_t *numbers);
void sim_llrp_add_text(struct buffer *out, const char *text);
void sim_llrp_add_message(struct buffer *out, int type, uint32_t id, struct bytes body);
