#include "readers/worker/block_trial.h"

#include "base/json_writer.h"
#include "base/memory.h"
#include "base/text.h"
#include "readers/worker/faults.h"
#include "readers/worker/inventory.h"
#include "readers/worker/status.h"
#include "readers/worker/wanted_settings.h"

#include <stdlib.h>

/* One failure may be a lost reply, or a serial server that has yet to let go of its last client. */
#define MOST_FAILURES 3
/* A search that has failed for this long is not tried again. */
#define SEARCH_MS 2000
/* Nor is inventory, whose time-outs can be long. */
#define INVENTORY_MS 4000
/* A stream says only about once a second whether its antennas are there. */
#define STREAM_ANTENNAS_MS 1500

struct block_trial {
    struct reader_trial caller;
    struct trial_baseline baseline;
    char *baseline_port; /* NULL for a new reader */
    int64_t began_ms;
    int failed_searches;
    int failed_rounds;
    int64_t settings_given_ms;       /* 0 until they are */
    struct reader_counters counters; /* at that time */
};

struct block_trial *block_trial_new(void) {
    return memory_new(sizeof(struct block_trial));
}

void block_trial_free(struct block_trial *trial) {
    reader_trial_report(&trial->caller, NULL);
    free(trial->baseline_port);
    free(trial);
}

void block_trial_begin(struct managed_reader *managed, struct reader_trial caller,
                       struct trial_baseline baseline) {
    struct block_trial *trial = managed->trial;
    block_trial_end(managed, NULL);
    /* A rollback is over once the reader does again what it did before the failed trial. */
    if (!managed->trial_was_undone) {
        free(trial->baseline_port);
        trial->baseline_port = text_copy(managed->config->port);
        /* One that went away before it took the block did not do so because of it. */
        bool is_offline = managed->lifecycle.connection == READER_OFFLINE;
        trial->baseline = is_offline ? (struct trial_baseline){0} : baseline;
    }
    *trial = (struct block_trial){caller, trial->baseline, trial->baseline_port,
                                  .began_ms = clock_mono_ms()};
}

void block_trial_begin_first(struct managed_reader *managed, struct reader_trial caller) {
    *managed->trial = (struct block_trial){caller, .began_ms = clock_mono_ms()};
}

bool block_trial_is_open(const struct managed_reader *managed) {
    return managed->trial->caller.done != NULL;
}

void block_trial_end(struct managed_reader *managed, const struct error *refusal) {
    reader_trial_report(&managed->trial->caller, refusal);
}

/* Takes over `text`. */
static void warn(const struct managed_reader *managed, char *text) {
    const struct reader_trial *caller = &managed->trial->caller;
    caller->warn(caller->context, text);
    free(text);
}

/* `doubt` (or NULL) says what could not be judged, and `cause` why. */
static void pass(struct managed_reader *managed, const char *doubt, const char *cause) {
    char fault[sizeof((struct reader_status *)0)->error];
    if (doubt)
        warn(managed, text_format("%s: %s", doubt, cause));
    else if (faults_describe(managed, fault, sizeof fault))
        warn(managed, text_format("the reader has a fault: %s", fault));

    struct value *hidden = wanted_settings_hidden(managed);
    for (size_t i = 0; i < hidden->count; i++) {
        struct buffer held = {0};
        json_write_value(&held, hidden->items[i]);
        warn(managed, text_format("settings.%s is not in force: settings.set holds %s until the "
                                  "gateway restarts",
                                  hidden->items[i]->key, buffer_text(&held)));
        buffer_free(&held);
    }
    value_free(hidden);
    status_publish(managed); /* the next trial begins from it */
    block_trial_end(managed, NULL);
}

static void fail(struct managed_reader *managed, const char *outcome, const struct error *cause) {
    struct error refusal = *cause;
    error_prefix(&refusal, "%s", outcome);
    block_trial_end(managed, &refusal);
}

/* A reader that only pushes is silent whenever its field is empty, so silence proves nothing. */
static bool must_answer(const struct block_trial *trial) {
    return trial->baseline.was_online && !trial->baseline.only_pushed;
}

static bool must_answer_on_same_port(const struct managed_reader *managed) {
    return block_trial_is_open(managed) && must_answer(managed->trial) &&
           text_equal(managed->trial->baseline_port, managed->config->port);
}

void block_trial_narrow_search(const struct managed_reader *managed, struct detect_hints *hints) {
    const struct trial_baseline *baseline = &managed->trial->baseline;
    if (!must_answer_on_same_port(managed))
        return;
    hints->extent = DETECT_HINTED_LINKS;
    if (managed->last_driver)
        return;
    hints->driver = baseline->driver;
    /* Behind those of the state file, where a command has changed the reader's link. */
    hints->links[hints->link_count++] =
        (struct link){managed->config->baud ? 0 : baseline->baud, NO_ADDRESS};
}

bool block_trial_doubts_antennas(const struct managed_reader *managed) {
    return block_trial_is_open(managed) &&
           managed->counters.rounds == managed->trial->counters.rounds &&
           !value_equal(value_get(managed->config->settings, "antennas"),
                        value_get(managed->kept_settings, "antennas"));
}

/* Detection can take long, and is not waited for where a new reader has no setting to refuse. */
void block_trial_note_search(struct managed_reader *managed) {
    const struct block_trial *trial = managed->trial;
    if (block_trial_is_open(managed) && !trial->baseline_port && !managed->config->settings &&
        clock_mono_ms() >= trial->began_ms + SEARCH_MS)
        pass(managed, "the change could not be tried",
             "no reader has answered yet, and the search goes on");
}

void block_trial_note_absence(struct managed_reader *managed, const struct error *cause) {
    struct block_trial *trial = managed->trial;
    if (!block_trial_is_open(managed) || managed_is_stopping(managed))
        return;
    if (!must_answer(trial)) {
        pass(managed, "the reader is offline, so the change could not be tried", cause->message);
    } else if (++trial->failed_searches >= MOST_FAILURES ||
               clock_mono_ms() >= trial->began_ms + SEARCH_MS) {
        struct error absence = *cause;
        absence.code = STATUS_OFFLINE;
        fail(managed, "the reader was online, and with the change it is not", &absence);
    }
}

void block_trial_note_settings(struct managed_reader *managed, const struct error *refusal) {
    struct block_trial *trial = managed->trial;
    if (refusal) {
        block_trial_end(managed, refusal);
    } else if (!trial->settings_given_ms) {
        trial->settings_given_ms = clock_mono_ms();
        trial->counters = managed->counters;
    }
}

void block_trial_note_push_only(struct managed_reader *managed, const struct error *refusal) {
    struct error deaf;
    if (!refusal && must_answer_on_same_port(managed)) {
        error_set(&deaf, STATUS_OFFLINE,
                  "the reader took commands, and with the change it answers none");
        refusal = &deaf;
    }
    if (refusal)
        block_trial_end(managed, refusal);
    else if (block_trial_is_open(managed))
        pass(managed, NULL, NULL);
}

/* A reader may stop for heat, and the change may be meant to cool it. */
static void give_up_inventory(struct managed_reader *managed, const struct error *cause) {
    if (managed->trial->baseline.was_reading && !faults_has(managed, FAULT_HEAT))
        fail(managed, "the reader was reading, and with the change it is not", cause);
    else
        pass(managed, "the reader cannot read", cause->message);
}

void block_trial_note_failed_inventory(struct managed_reader *managed, const struct error *cause) {
    struct block_trial *trial = managed->trial;
    if (!block_trial_is_open(managed) || managed_is_stopping(managed))
        return;
    if (++trial->failed_rounds >= MOST_FAILURES ||
        clock_mono_ms() >= trial->settings_given_ms + INVENTORY_MS)
        give_up_inventory(managed, cause);
}

void block_trial_note_long_round(struct managed_reader *managed) {
    const struct block_trial *trial = managed->trial;
    if (block_trial_is_open(managed) && trial->settings_given_ms &&
        managed->counters.reads > trial->counters.reads)
        pass(managed, NULL, NULL);
}

void block_trial_step(struct managed_reader *managed) {
    const struct block_trial *trial = managed->trial;
    if (!block_trial_is_open(managed))
        return;
    bool streams = inventory_is_streaming(managed);
    bool has_looked = managed->counters.rounds > trial->counters.rounds;
    bool has_streamed = streams && managed->counters.reads > trial->counters.reads;
    if (!inventory_is_wanted(managed) || has_streamed ||
        (has_looked && !inventory_is_failing(managed))) {
        pass(managed, NULL, NULL);
    } else if (streams && has_looked &&
               clock_mono_ms() >= trial->settings_given_ms + STREAM_ANTENNAS_MS) {
        struct error cause;
        error_set(&cause, STATUS_ANTENNA_ERROR, "none of the antennas in use is connected");
        give_up_inventory(managed, &cause);
    }
}
