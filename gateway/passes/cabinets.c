#include "gateway/passes/cabinets.h"

#include "base/file.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "gateway/passes/cabinet_file.h"
#include "gateway/state/small_file.h"

#include <poll.h>
#include <stdlib.h>

/* An event is usually safe within milliseconds, and until that is saved a crash repeats it. */
#define ASK_SOON_MS 5
#define ASK_LATER_MS 1000
#define CLOSE_WAIT_MS 1500

struct cabinets {
    struct outbox *outbox;
    struct small_file file;
    struct cabinet *list; /* the one with the latest pass first */
    bool has_unsaved;
    int64_t ask_every_ms;
    struct log_latch latch;
};

struct cabinets *cabinets_open(struct state_dir *dir, struct outbox *outbox) {
    struct cabinets *cabinets = memory_new(sizeof *cabinets);
    cabinets->outbox = outbox;
    cabinets->ask_every_ms = ASK_LATER_MS;
    state_dir_expect(dir, STATE_PASSES);
    small_file_open(&cabinets->file, dir, STATE_PASSES);
    const char *path = state_dir_path_of(dir, STATE_PASSES);
    if (file_size(path) > 0 &&
        !cabinets_unpack(buffer_bytes(&cabinets->file.content), &cabinets->list)) {
        log_warning("%s cannot be read, so the next passes have nothing to compare with", path);
        small_file_set_aside(&cabinets->file);
    }
    return cabinets;
}

void cabinets_check_file(struct cabinets *cabinets) {
    small_file_check(&cabinets->file);
}

/* The link that leads to the reader's cabinet, or the list's last link. */
static struct cabinet **link_to(struct cabinets *cabinets, const char *reader) {
    struct cabinet **link = &cabinets->list;
    while (*link && !text_equal((*link)->reader, reader))
        link = &(*link)->next;
    return link;
}

bool cabinets_compare(struct cabinets *cabinets, const char *reader, struct value *pass) {
    struct cabinet **link = link_to(cabinets, reader);
    struct cabinet *cabinet = *link;
    if (!cabinet) {
        /* What an incomplete first pass missed would later seem added. */
        if (!value_bool(pass, "incomplete", false)) {
            contents_fill(&cabinet_add(&cabinets->list, bytes_of_text(reader))->contents, pass);
            cabinets->has_unsaved = true;
        }
        return false;
    }
    *link = cabinet->next;
    cabinet->next = cabinets->list;
    cabinets->list = cabinet;
    bool has_changed = contents_compare(&cabinet->contents, pass);
    cabinets->has_unsaved |= has_changed;
    return has_changed;
}

void cabinets_save(struct cabinets *cabinets) {
    if (!cabinets->has_unsaved)
        return;
    struct buffer file = {0};
    const struct cabinet *left_out = cabinets_pack(cabinets->list, SMALL_FILE_MAX_BYTES, &file);
    struct error error;
    cabinets->has_unsaved = small_file_replace(&cabinets->file, buffer_bytes(&file), &error);
    if (cabinets->has_unsaved)
        log_latched(&cabinets->latch, LOG_LEVEL_ERROR,
                    "%s; after a restart, passes would be compared with older ones", error.message);
    else if (left_out)
        log_latched(&cabinets->latch, LOG_LEVEL_ERROR,
                    "passes.bin is full, so after a restart reader %s has nothing to compare with",
                    left_out->reader);
    else
        log_latch_clear(&cabinets->latch);
    buffer_free(&file);
}

void cabinets_published(struct cabinets *cabinets, const char *reader) {
    struct cabinet *cabinet = *link_to(cabinets, reader);
    if (!cabinet->events)
        cabinet->events = outbox_channel(cabinets->outbox, KIND_EVENTS, reader);
    cabinet->seq = channel_last_seq(cabinet->events);
    cabinets->ask_every_ms = ASK_SOON_MS;
}

/* Returns whether any event is still not safe. */
static bool confirm_safe_changes(struct cabinets *cabinets) {
    bool is_waiting = false;
    for (struct cabinet *cabinet = cabinets->list; cabinet; cabinet = cabinet->next) {
        if (cabinet->events && channel_is_safe(cabinet->events, cabinet->seq)) {
            channel_release(cabinet->events);
            cabinet->events = NULL;
            contents_confirm(&cabinet->contents);
            cabinets->has_unsaved = true;
        }
        is_waiting |= cabinet->events != NULL;
    }
    return is_waiting;
}

int64_t cabinets_work(struct cabinets *cabinets, int64_t now_ms) {
    bool is_waiting = confirm_safe_changes(cabinets);
    cabinets_save(cabinets);
    if (!is_waiting && !cabinets->has_unsaved)
        return NEVER;
    int64_t wait_ms = cabinets->ask_every_ms;
    cabinets->ask_every_ms = min_i64(wait_ms + wait_ms / 2, ASK_LATER_MS);
    return now_ms + wait_ms;
}

void cabinets_close(struct cabinets *cabinets) {
    int64_t deadline_ms = clock_mono_ms() + CLOSE_WAIT_MS;
    while (confirm_safe_changes(cabinets) && clock_mono_ms() < deadline_ms)
        poll(NULL, 0, ASK_SOON_MS);
    cabinets_save(cabinets);
    for (struct cabinet *cabinet = cabinets->list; cabinet; cabinet = cabinet->next)
        if (cabinet->events)
            channel_release(cabinet->events);
    cabinets_free(&cabinets->list);
    small_file_close(&cabinets->file);
    free(cabinets);
}
