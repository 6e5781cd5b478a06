/* The format that a configuration gives a topic. */
#pragma once

#include "gateway/format/format.h"

struct format_choice {
    const struct format *format;
    bool gs1;
    struct value *settings; /* for the caller to free; may be NULL */
};

/* `document` is the checked configuration, or what reports_copy_blocks keeps of it. `reader` is
 * NULL for presence and for the gateway's own events. */
struct format_choice format_choose(const struct value *document, enum record_kind kind,
                                   const char *reader);
/* A new record: those of the reader's own `reports` keys that bear on the choice. */
struct value *format_own_keys(const struct value *document, const char *reader);
