/* How a batch of records becomes the payload of a message. Formats are pure, and run on the MQTT
 * thread at the moment of sending, so a backlog leaves in the format that is then in force. */
#pragma once

#include "gateway/outbox/batch.h"

struct format_job {
    const char *gateway;
    const struct batch *batch;
    const struct value *settings; /* the format's own, from format_choose, or NULL */
    bool gs1;                     /* add what an EPC means */
    size_t max_bytes;
};

struct format {
    /* Writes one payload of at most `max_bytes` to the empty `out`, from as many of the batch's
     * first records as fit, and returns how many that was. 0 means that not even the first fits
     * (or can be read), and it is declared as a gap. */
    size_t (*write)(const struct format_job *job, struct buffer *out);
};

/* The envelope with "stream" and "seq". It has no settings. */
extern const struct format format_native;
