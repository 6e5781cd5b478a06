/* Recognising what no driver reads: telnet negotiation and plain text. */
#pragma once

#include "readers/core/recording.h"

struct foreign_protocol {
    const char *explanation; /* for a person; NULL if nothing was recognised */
    size_t at;               /* in the recording, where it starts */
    size_t text_size;        /* 0 unless it is text */
    bool is_telnet;
};

/* Looks at the bytes from that offset on. */
struct foreign_protocol foreign_find(const struct recording *recording, size_t from);
