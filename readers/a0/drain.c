#include "readers/a0/drain.h"

#include "base/hash.h"

#include <string.h>

bool a0_drain_add(struct a0_drain *drain, struct bytes identity) {
    if (!drain)
        return true;
    uint64_t hash = hash_bytes(0, identity);
    for (size_t at = 0; at < drain->hashes.size; at += sizeof hash) {
        if (memcmp(drain->hashes.data + at, &hash, sizeof hash) == 0)
            return false;
    }
    buffer_add(&drain->hashes, &hash, sizeof hash);
    return true;
}

size_t a0_drain_missing(const struct a0_drain *drain, size_t records) {
    size_t received = drain->hashes.size / sizeof(uint64_t);
    return records > received ? records - received : 0;
}

void a0_drain_free(struct a0_drain *drain) {
    buffer_free(&drain->hashes);
}

void a0_drain_report_loss(const struct sink *sink) {
    sink_event(sink, (struct reader_event){.type = EVENT_ERROR,
                                           .message = "records of the reader's buffer were damaged "
                                                      "on the line, and are lost"});
}
