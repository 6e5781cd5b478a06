/* The steps that a driver supplies for the common tag operations. The safety rules (find the one
 * tag that is named, select it, confirm, act, verify, clear) and the repeats after a miss are
 * written once, over these. */
#pragma once

#include "readers/core/gen2.h"
#include "readers/core/operation.h"
#include "readers/core/report.h"

#define MAX_TAGS_FOUND 64
/* A shorter TID names a chip model, and holds no serial number. */
#define UNIQUE_TID_BYTES 8
/* From here on, further words add nothing to the serial number. */
#define WHOLE_TID_BYTES 12

/* A tag that answered. */
struct found_tag {
    bool has_pc;
    uint16_t pc;
    uint8_t epc[MAX_EPC_BYTES];
    size_t epc_size;
    uint8_t tid[MAX_TID_BYTES];
    size_t tid_size; /* 0 if it could not be read */
    uint8_t antenna; /* 0 if unknown */
    antenna_set seen_on;
};

struct bytes found_epc(const struct found_tag *tag);
struct bytes found_tid(const struct found_tag *tag);

struct found_tags {
    struct found_tag tags[MAX_TAGS_FOUND];
    size_t count;
    bool overflowed;
};

/* Adds a tag from its report's PC, EPC, TID and antenna. One that is listed with the same EPC and
 * the same TID of 8 bytes or more is the same tag seen again, and is not added twice. */
void found_tags_add(struct found_tags *found, const struct tag_report *report);

/* One step on the selected tag. */
struct tag_step {
    const struct found_tag *tag; /* NULL in a bulk write, which takes whatever answers */
    struct tag_mask mask;        /* picks that tag, for readers whose commands carry the mask */
    bool epc_is_unique;          /* repeated searches found no other tag with its EPC */
    uint32_t password;           /* the kill password in a kill, else the access password */
    enum tag_bank bank;
    unsigned word;
    unsigned words;
    struct bytes data; /* to write: `words` words */
    enum lock_area area;
    enum lock_action action;
    struct buffer *read;          /* `read` adds the words here */
    struct found_tags *answering; /* add each tag that the reply names, if it names any */
};

typedef enum status tag_step_fn(struct reader *reader, const struct tag_step *step,
                                struct error *error);

/* A step returns STATUS_TIMEOUT when no reply comes, and never repeats a change that may have been
 * carried out. */
struct tag_access {
    /* Masks may lie anywhere in any bank. Otherwise a mask is always one whole EPC, from
     * EPC_FIRST_BIT, and may be longer than MAX_MASK_BITS. */
    bool masks_any_bank;
    /* Every command reaches every tag. So `find` lists the whole field, a read needs the tag to be
     * alone there, and a change that names a tag is refused. */
    bool cannot_select;
    /* For tag_read_tids(): a read's reply names its tag, so one TID is read from among tags that
     * share an EPC. Only with `masks_any_bank`. */
    bool lists_one_twin;
    /* Tag commands use the reader's session and target, in which a tag that inventory has just read
     * may be silent. So session 0 is set meanwhile, which must not write flash. */
    bool follows_session;
    /* STATUS_NO_TAG from a change means that no tag got the command, not that its answer missed. */
    bool no_tag_is_certain;
    /* How often `find` must run before a tag that misses one exchange in five has shown itself in
     * all but about one search in 10,000. */
    unsigned looks;
    /* The vendor codes that carry a tag's own error, and so are no miss. Ends with 0; may be NULL.
     */
    const int *tag_error_codes;
    unsigned max_read_words; /* in one step; longer jobs are split */
    unsigned max_write_words;
    /* Optional. Makes `mask` the reader's selection, and reads it back where the reader can. */
    enum status (*select)(struct reader *reader, const struct tag_mask *mask, struct error *error);
    /* Optional. Selects every tag again, and undoes whatever else `select` and `find` changed. */
    enum status (*clear)(struct reader *reader, struct error *error);
    /* Lists every tag that the selected `mask` matches, on every antenna in use, one entry for each
     * physical tag, with its TID where that can be read. None is STATUS_OK. It may miss tags and
     * parts of TIDs, but must not list a tag twice. */
    enum status (*find)(struct reader *reader, const struct tag_mask *mask,
                        struct found_tags *found, struct error *error);
    tag_step_fn *read;
    tag_step_fn *write;
    tag_step_fn *erase; /* NULL: zeros are written */
    tag_step_fn *lock;
    tag_step_fn *kill;
};

/* The arguments `epc`, `tid` and `password`, for a PARAM_INCLUDE row. */
extern const struct param tag_naming_args[];
/* Lays out the call's other arguments, as their rows say. */
void tag_encode_own_args(const struct call *call, struct buffer *out);

/* For a vendor operation on one tag: finds and selects the tag that the call's arguments name, runs
 * `act` with `tag`, `mask`, `password` and `answering` set, adds `epc` and `tid` to the result and
 * clears the selection. After a miss `act` runs again, unless the operation changes the tag. */
enum status tag_with_target(const struct call *call,
                            enum status (*act)(const struct call *call,
                                               const struct tag_step *step));
