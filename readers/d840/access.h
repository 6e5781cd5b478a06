/* Commands on one Gen2 tag. Each names its tag itself, so the reader keeps no selection. */
#pragma once

#include "readers/d840/protocol.h"

/* All tag commands have one layout, in which the tag is named by a mask or by its EPC:
 *
 *   d840          prefix FF       arguments Pwd suffix MaskMem MaskAdr MaskLen MaskData
 *   uhfreader18   prefix ENum EPC arguments Pwd suffix */
struct d840_tag_command {
    uint8_t code;
    struct bytes prefix;
    struct bytes arguments;
    struct bytes suffix;
};

/* Takes the mask and the password from `step`. `payload` may be NULL. */
enum status d840_command_tag(struct reader *reader, const struct tag_step *step,
                             struct d840_tag_command command, struct bytes *payload,
                             struct error *error);
/* Writes the step's data with command 03, 10 or 16. */
enum status d840_write_words(struct reader *reader, uint8_t code, const struct tag_step *step,
                             struct error *error);

extern const struct tag_access d840_tag_access;
extern const struct tag_access uhfreader18_tag_access;

/* find.c */

enum status d840_find(struct reader *reader, const struct tag_mask *mask, struct found_tags *found,
                      struct error *error);
enum status uhfreader18_find(struct reader *reader, const struct tag_mask *mask,
                             struct found_tags *found, struct error *error);
