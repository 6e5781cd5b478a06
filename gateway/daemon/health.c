#include "gateway/daemon/health.h"

#include "base/file.h"
#include "gateway/daemon/about.h"
#include "gateway/schema/schema.h"

#include <malloc.h>
#include <math.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#define MAX_STATM_BYTES 4096
/* A change of state brings health no sooner than this after the last. Its size grows with the
 * readers, and so does the pause. */
#define LEAST_PAUSE_MS 1000
#define PAUSE_PER_READER_MS 20

/* By itself glibc returns only the top of the heap, and so keeps what a past backlog needed. */
static void give_back_free_memory(void) {
#ifdef __GLIBC__
    malloc_trim(0);
#endif
}

static void describe_process(struct gateway *gateway, struct value *health) {
    give_back_free_memory();
    struct buffer statm = {0};
    struct error unreadable;
    if (file_read("/proc/self/statm", MAX_STATM_BYTES, &statm, &unreadable) == STATUS_OK) {
        char *second_field;
        strtoll(buffer_text(&statm), &second_field, 10);
        int64_t pages = strtoll(second_field, NULL, 10);
        value_put_int(health, "memory_kb", pages * sysconf(_SC_PAGESIZE) / 1024);
    }
    buffer_free(&statm);

    struct timespec used;
    if (clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &used) == 0) {
        uint64_t used_ms = (uint64_t)used.tv_sec * 1000 + (uint64_t)used.tv_nsec / 1000000;
        if (rate_measure(&gateway->cpu_ms, used_ms))
            value_put_real(health, "cpu_percent", round(gateway->cpu_ms.per_s) / 10);
    }
}

static void describe_readers(struct gateway *gateway, struct value *health) {
    struct value *readers = value_new_record();
    double reads_per_s = 0;
    bool knows_all = true;
    for (size_t i = 0; i < gateway->binding_count; i++) {
        struct reader_binding *binding = gateway->bindings[i];
        struct value *reader = value_put(readers, binding_name(binding), binding_health(binding));
        reads_per_s += value_real(reader, "reads_per_s", 0);
        knows_all &= value_get(reader, "reads_per_s") != NULL;
    }
    /* A sum of 0 says nothing while a reader's rate is unknown. */
    if (knows_all || reads_per_s > 0)
        value_put_real(health, "reads_per_s", round(reads_per_s * 10) / 10);
    value_put(health, "readers", readers);
}

static void send_health(struct gateway *gateway, int64_t health_s) {
    struct value *health = value_new_record();
    value_put_text(health, "state", "online");
    about_describe(gateway->about, health);
    value_put_int(health, "health_s", health_s);
    value_put_int(health, "revision", remote_revision(gateway->remote));
    describe_process(gateway, health);
    value_put(health, "mqtt", delivery_health(gateway->parts.delivery));
    value_put(health, "outbox", outbox_health(gateway->parts.outbox));
    pipeline_describe_health(gateway->parts.pipeline, health);
    lists_describe_health(gateway->parts.lists, health);
    rules_describe_health(gateway->parts.rules, health);
    commands_describe_health(gateway->commands, health);
    describe_readers(gateway, health);
    homeassistant_take_health(gateway->parts.homeassistant, health);
    delivery_send_health(gateway->parts.delivery, health);
    value_free(health);
}

static int64_t next_due_ms(const struct gateway *gateway, int64_t health_s) {
    int64_t change_ms = NEVER;
    for (size_t i = 0; i < gateway->binding_count; i++)
        change_ms = min_i64(change_ms, binding_health_due_ms(gateway->bindings[i]));
    int64_t pause_ms =
        max_i64(LEAST_PAUSE_MS, (int64_t)gateway->binding_count * PAUSE_PER_READER_MS);
    return min_i64(gateway->health_sent_ms + health_s * 1000,
                   max_i64(change_ms, gateway->health_sent_ms + pause_ms));
}

int64_t health_send_if_due(struct gateway *gateway) {
    int64_t health_s = value_as_int(document_get(gateway->document, "gateway", "health_s"), 0);
    int64_t now_ms = clock_mono_ms();
    bool wanted = atomic_exchange(&gateway->health_wanted, false);
    wanted |= lists_take_fault_change(gateway->parts.lists);
    if (wanted || now_ms >= next_due_ms(gateway, health_s)) {
        send_health(gateway, health_s);
        gateway->health_sent_ms = now_ms;
    }
    return next_due_ms(gateway, health_s);
}
