/* Tables that describe configuration keys, arguments and results. Validation, help, reference docs,
 * forms and the bytes of regular reader commands all come from them. A table ends with {0}. */
#pragma once

#include "base/value.h"

enum param_type {
    PARAM_END,
    PARAM_BOOL,
    PARAM_INT,
    PARAM_REAL,
    PARAM_TEXT,
    PARAM_HEX,     /* checking turns it into VALUE_BYTES */
    PARAM_CHOICE,  /* checking gives it the choice's own spelling */
    PARAM_LIST,    /* of `item` */
    PARAM_RECORD,  /* of `fields` */
    PARAM_MAP,     /* a record whose keys the user names, each an `item` */
    PARAM_ANY,     /* left for the owner to check */
    PARAM_INCLUDE, /* no name: the rows of `fields` stand here */
    PARAM_FILLER,  /* no name: `wire.constant` in a request, skipped in a reply */
};

/* A list ends with {0}. */
struct choice {
    const char *name;
    int code;
};

/* How a parameter lies in a reader's frame. See readers/core/wire.h. */
struct wire_layout {
    uint8_t size;        /* bytes of a number, or of fixed hex or text; items of a fixed list */
    uint8_t prefix;      /* bytes of the count that stands before hex, text or a list */
    uint8_t prefix_unit; /* bytes that one such count stands for, when not 1 */
    uint8_t bits;        /* width of a bit field; 0 for all of `size` */
    uint8_t shift;       /* its lowest bit */
    bool shares;         /* the bit field lies in the same bytes as the row before */
    bool little;         /* little-endian */
    bool is_signed;
    bool as_mask; /* a list of numbers from 1, as `size` bytes with one bit for each */
    double step;  /* value = wire * step + offset; a step of 0 means 1 */
    double offset;
    uint32_t constant; /* of a filler; or what a flag sends for true, when not 1 */
};

struct param {
    const char *name;
    enum param_type type;
    const char *help;
    const char *unit;
    /* The range of a number, or the length of text, hex (in bytes), a list or a map. Two zeros
     * mean no limit. */
    int64_t min;
    int64_t max;
    unsigned multiple; /* a number or a hex length must be a multiple of this */
    const struct choice *choices;
    const struct param *fields;
    const struct param *item;
    /* A parameter is required unless it is optional or has a default. The default is written as a
     * user would type it; "{}" makes an absent record appear with its own defaults. */
    const char *fallback;
    bool optional;
    bool one_or_many; /* a list that may also be a single item, which stays single */
    bool or_uri;      /* hex that may also be "urn:" text, which is left for the owner to check */
    bool secret;      /* never shown, not even in an error */
    bool is_path;     /* names a local file */
    bool local_only;  /* remote configuration may not change it */
    struct wire_layout wire;
};

/* Walks a table's rows, includes and all:
 *     struct param_walk walk = param_walk(table);
 *     for (const struct param *row; (row = param_next(&walk));) */
struct param_walk {
    const struct param *rows[4];
    int depth;
};
struct param_walk param_walk(const struct param *table);
const struct param *param_next(struct param_walk *walk);
const struct param *param_find(const struct param *table, const char *name);

/* NULL where there is no such choice. Names match in any case. */
const struct choice *choice_named(const struct choice *choices, const char *name);
const char *choice_name(const struct choice *choices, int code);
/* The code of a record's checked choice, or `otherwise` where the key is absent. */
int choice_code(const struct choice *choices, const struct value *record, const char *key,
                int otherwise);

/* Checks a record against a table and normalises it in place: text becomes the number, flag,
 * bytes or (split at commas) list that it spells, nulls are removed, and defaults are added.
 * Checking twice changes nothing. An error names the key under `path` ("" at the top), the cause
 * and the line. */
enum status param_check(const struct param *table, struct value *record, const char *path,
                        struct error *error);
/* The same for one value, whose whole path is `path`. */
enum status param_check_one(const struct param *row, struct value *value, const char *path,
                            struct error *error);

/* What a row accepts, in words: "a whole number from 0 to 33 dBm". */
void param_explain(const struct param *row, struct buffer *out);
/* The table as a list of {"name", "type", "help", "unit", "min", "max", "choices", ...}. */
struct value *param_describe(const struct param *table);

#define HIDDEN_SECRET "********"
/* Replaces each secret in the record by HIDDEN_SECRET. */
void param_hide_secrets(const struct param *table, struct value *record);
