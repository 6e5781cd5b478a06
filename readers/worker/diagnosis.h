/* Saying why no reader was found on a port, from what came on it meanwhile. */
#pragma once

#include "readers/core/bus.h"

/* Starts zeroed. Kept between attempts, it keeps the message as it is while only the count and the
 * sample would change, so that the log and the retained status stay quiet. */
struct diagnosis {
    const char *finding; /* a constant text, compared by its address */
    struct error error;
};

/* Brings it up to date with the bus's recording. The error is STATUS_TIMEOUT. */
void diagnosis_update(struct diagnosis *diagnosis, const struct reader *reader);
/* Whether more than a stray byte or two, and other than echoes, came in the last minutes. */
bool diagnosis_port_talks(const struct reader_bus *bus);
/* What to write in place of a tcp:// or listen:// port on which telnet is spoken. */
void diagnosis_of_telnet(const char *port, struct error *advice);
