/* A reader's part in a trial. The pool judges its block; this adds what only the whole document
 * shows, which is a zone or a side of a pass on an antenna that the reader does not read on. */
#pragma once

#include "gateway/remote/trial.h"
#include "readers/worker/pool.h"

/* A new record of the keys that name antennas of this reader, each with the list of those. */
struct value *reader_check_named_antennas(const struct value *document, const char *reader);
/* Makes the trial wait for the result, which must be reported once. It does nothing with a NULL
 * `trial`. `named_antennas` (may be NULL) are copied. Unless they `are_new`, they are warned of
 * only if the change takes the antenna out of use. */
struct reader_trial reader_check_begin(struct trial *trial, struct reader_pool *pool,
                                       const char *reader, const struct value *named_antennas,
                                       bool are_new);
