/* A line whose reader answers from a fuzzer's bytes, on a clock that never waits. The linker puts
 * it in place of bus_send, bus_receive and the monotonic clock (see CMakeLists.txt). */
#pragma once

#include "readers/core/bus.h"

struct fake_bus {
    struct reader_bus bus; /* first, so that a line leads to its fake */
    /* For each request, a count of frames, and for each a byte and a piece. The piece is the data
     * of a reply to that request, or after an odd byte begins with a code of its own. The link is
     * lost where the bytes end. */
    struct cursor answers;
};

void fake_bus_init(struct fake_bus *fake, struct bytes answers);
