/* The cost of a read from a reader pipeline's filter to its output, with nothing around it.
 *
 *     tracking TAGS unique|presence|both
 *
 * Reads the tags at random. Prints nanoseconds a read, and bytes a tag. */
#include "base/text.h"
#include "config/json.h"
#include "gateway/pipeline/pipeline.h"
#include "gateway/schema/reports.h"

#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#define READS 1000000
#define READS_PER_ROUND 100

static const struct param document_keys[] = {
    {"reports", PARAM_RECORD, .fields = reports_block_keys},
    {"presence", PARAM_RECORD, .fields = presence_block_keys},
    {"readers", PARAM_ANY, .optional = true},
    {0},
};

struct bench {
    struct pipeline *pipeline;
    struct reader_pipeline *reader;
    struct stamp now;
    uint32_t reads;
};

static void drop_tag(void *context, const struct tag_report *report,
                     const struct stamp *last_seen) {
    (void)context;
    (void)report;
    (void)last_seen;
}

static uint64_t drop_event(void *context, struct stamp time, const struct value *event,
                           bool is_observed) {
    (void)context;
    (void)time;
    (void)event;
    (void)is_observed;
    return 0;
}

static void ignore_wake(void *context) {
    (void)context;
}

static struct value *new_document(const char *tables) {
    char *json = text_format("{\"reports\":{\"mode\":\"%s\",\"window_ms\":60000},"
                             "\"presence\":{\"enabled\":%s,\"depart_ms\":3600000},"
                             "\"readers\":{\"door\":{}}}",
                             text_equal(tables, "presence") ? "none" : "unique",
                             text_equal(tables, "unique") ? "false" : "true");
    struct error error;
    struct value *document = json_parse_document(bytes_of_text(json), &error);
    free(json);
    if (!document || param_check(document_keys, document, "", &error)) {
        fprintf(stderr, "%s\n", error.message);
        exit(1);
    }
    return document;
}

/* At 100,000 reads/s. */
static void read_tag(struct bench *bench, uint32_t tag) {
    reader_pipeline_tag(bench->reader,
                        &(struct tag_report){
                            .time = bench->now,
                            .epc = BYTES(0x30, 0x74, 0x25, 0x7B, 0xF7, 0x19, 0x4E, 0x40, 0,
                                         (uint8_t)(tag >> 16), (uint8_t)(tag >> 8), (uint8_t)tag),
                            .has = HAS_RSSI_DBM,
                            .rssi_dbm = (int16_t)(-50 - (int)(bench->reads % 7)),
                            .antenna = 1,
                            .count = 1,
                        });
    if (++bench->reads % READS_PER_ROUND == 0) {
        bench->now.mono_ms++;
        reader_pipeline_looked(bench->reader, 1, 1, bench->now);
        pipeline_tick(bench->pipeline, bench->now);
    }
}

static double cpu_ns(void) {
    struct timespec time;
    clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &time);
    return (double)time.tv_sec * 1e9 + (double)time.tv_nsec;
}

static size_t heap_bytes(void) {
    struct mallinfo2 heap = mallinfo2();
    return heap.uordblks + heap.hblkhd;
}

int main(int argc, char **argv) {
    int64_t tags;
    if (argc != 3 || !text_to_int(argv[1], &tags) || tags < 1) {
        fputs("usage: tracking TAGS unique|presence|both\n", stderr);
        return 2;
    }
    struct value *document = new_document(argv[2]);
    struct bench bench = {.now = clock_now()};
    bench.pipeline =
        pipeline_new(document, &(struct pipeline_callbacks){NULL, drop_event, ignore_wake});
    bench.reader = reader_pipeline_new(bench.pipeline, "door",
                                       &(struct reader_pipeline_callbacks){.tag = drop_tag});

    size_t heap_before = heap_bytes();
    for (uint32_t i = 0; i < 600000; i++)
        read_tag(&bench, i % (uint32_t)tags);
    size_t heap_used = heap_bytes() - heap_before;

    double began_ns = cpu_ns();
    for (uint32_t i = 0, random = 1; i < READS; i++) {
        random = random * 1664525 + 1013904223;
        read_tag(&bench, (random >> 8) % (uint32_t)tags);
    }
    printf("%.1f %.1f\n", (cpu_ns() - began_ns) / READS, (double)heap_used / (double)tags);
    reader_pipeline_free(bench.reader);
    pipeline_free(bench.pipeline);
    value_free(document);
    return 0;
}
