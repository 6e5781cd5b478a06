#include "readers/core/recording.h"

#include <string.h>

/* Minutes of a serial line. An identification takes seconds. */
#define MAX_RECORDING_BYTES (4 << 20)
/* An echo that has not come within this many bytes is no longer looked for. */
#define ECHO_SEARCH_BYTES 1024
#define BURST_BYTES 4
#define BURST_GAP_MS 500

static struct recorded_read *reads_of(const struct recording *recording) {
    return (struct recorded_read *)(void *)recording->reads.data;
}

static size_t read_count(const struct recording *recording) {
    return recording->reads.size / sizeof(struct recorded_read);
}

void recording_free(struct recording *recording) {
    buffer_free(&recording->bytes);
    buffer_free(&recording->reads);
    buffer_free(&recording->request);
    *recording = (struct recording){0};
}

static size_t offset_after_cut(size_t offset, size_t at, size_t size) {
    return offset <= at ? offset : offset - min_size(size, offset - at);
}

static void cut(struct recording *recording, size_t at, size_t size) {
    struct buffer *bytes = &recording->bytes;
    memmove(bytes->data + at, bytes->data + at + size, bytes->size - at - size);
    bytes->size -= size;
    recording->reported = offset_after_cut(recording->reported, at, size);
    recording->request_at = offset_after_cut(recording->request_at, at, size);

    struct recorded_read *reads = reads_of(recording);
    size_t kept = 0;
    for (size_t i = 0; i < read_count(recording); i++) {
        reads[i].end = offset_after_cut(reads[i].end, at, size);
        if (reads[i].end > (kept ? reads[kept - 1].end : 0))
            reads[kept++] = reads[i];
    }
    recording->reads.size = kept * sizeof *reads;
}

void recording_trim(struct recording *recording, size_t size) {
    if (recording->bytes.size > size)
        cut(recording, 0, recording->bytes.size - size);
}

void recording_add(struct recording *recording, struct bytes bytes, struct stamp time, int baud) {
    if (!bytes.size)
        return;
    if (recording->bytes.size + recording->reads.size > MAX_RECORDING_BYTES)
        recording_trim(recording, recording->bytes.size / 2);
    buffer_add_bytes(&recording->bytes, bytes);
    recording->total += bytes.size;
    const struct recorded_read added = {recording->bytes.size, time, baud};
    buffer_add(&recording->reads, &added, sizeof added);

    struct buffer *request = &recording->request;
    struct bytes since_request =
        bytes_slice(buffer_bytes(&recording->bytes), recording->request_at, ECHO_SEARCH_BYTES);
    const uint8_t *echo =
        request->size ? memmem(since_request.data, since_request.size, request->data, request->size)
                      : NULL;
    if (echo) {
        cut(recording, (size_t)(echo - recording->bytes.data), request->size);
        recording->echoed += request->size;
        request->size = 0;
    }
}

void recording_expect_echo(struct recording *recording, struct bytes request) {
    recording->request.size = 0;
    buffer_add_bytes(&recording->request, request);
    recording->request_at = recording->bytes.size;
}

const struct recorded_read *recording_read_at(const struct recording *recording, size_t offset) {
    const struct recorded_read *reads = reads_of(recording);
    size_t low = 0;
    for (size_t high = read_count(recording) - 1; low < high;) {
        size_t middle = low + (high - low) / 2;
        if (reads[middle].end <= offset)
            low = middle + 1;
        else
            high = middle;
    }
    return &reads[low];
}

size_t recording_offset_since(const struct recording *recording, int64_t since_ms, size_t limit) {
    const struct recorded_read *reads = reads_of(recording);
    size_t earliest = recording->bytes.size - min_size(limit, recording->bytes.size);
    for (size_t i = read_count(recording); i > 0 && reads[i - 1].end > earliest; i--)
        if (reads[i - 1].time.mono_ms < since_ms)
            return reads[i - 1].end;
    return earliest;
}

int64_t recording_last_burst_ms(const struct recording *recording, int baud) {
    const struct recorded_read *reads = reads_of(recording);
    const struct recorded_read *last = NULL; /* of the run of reads that is being measured */
    for (size_t i = read_count(recording); i-- > 0;) {
        if (reads[i].baud != baud) {
            last = NULL;
            continue;
        }
        if (!last || last->time.mono_ms - reads[i].time.mono_ms > BURST_GAP_MS)
            last = &reads[i];
        if (last->end - (i ? reads[i - 1].end : 0) >= BURST_BYTES)
            return last->time.mono_ms;
    }
    return 0;
}
