#include "readers/worker/search.h"

#include "readers/worker/baud_rates.h"
#include "readers/worker/block_trial.h"
#include "readers/worker/pushed_frames.h"
#include "readers/worker/state_file.h"

#define LISTEN_STEP_MS 100
/* On a port that talks, trying every rate would miss most of the tags that come now and then. */
#define SWEEP_EVERY_MS 30000
/* A reader that used to answer may have sent its last frames as it died. */
#define LAST_FRAMES_MS 1000
#define KEPT_BYTES 16384

/* Frames that came before this do not show a reader that only pushes. */
static int64_t pushes_count_from_ms(const struct managed_reader *managed) {
    return lifecycle_used_to_answer(&managed->lifecycle)
               ? managed->reader.bus->recording.began_ms + LAST_FRAMES_MS
               : 0;
}

/* An attempt can take many seconds. For a reader that is offline already, a changed block does not
 * wait for its end. */
static bool goes_on(struct reader *reader) {
    struct managed_reader *managed = managed_of(reader);
    block_trial_note_search(managed);
    managed->search.was_cut_short =
        managed->lifecycle.connection == READER_OFFLINE && mailbox_has_block(managed->mailbox);
    return !managed->search.was_cut_short;
}

enum status search_attempt(struct managed_reader *managed, struct error *error) {
    struct reader *reader = &managed->reader;
    struct search *search = &managed->search;
    if (!reader->bus->recording.is_on)
        *search = (struct search){0};
    pushed_frames_hold(reader);
    bool has_swept = search->swept_ms && clock_mono_ms() < search->swept_ms + SWEEP_EVERY_MS;
    struct detect_hints hints = {
        .driver = managed->last_driver,
        .is_patient = managed->lifecycle.retry.current_ms > 0,
        .extent = managed->lifecycle.only_pushes                   ? DETECT_AS_HINTED
                  : has_swept && diagnosis_port_talks(reader->bus) ? DETECT_AT_ONE_RATE
                                                                   : DETECT_EVERYWHERE,
        .pushes_count_from_ms = pushes_count_from_ms(managed),
        .diagnosis = &search->diagnosis,
        .goes_on = goes_on,
    };
    if (managed->last_driver)
        hints.links[hints.link_count++] = managed->last_link;
    if (hints.extent != DETECT_AS_HINTED)
        state_file_add_hints(managed, &hints);
    block_trial_narrow_search(managed, &hints);
    enum status status = detect_reader(reader, &hints, error);
    if (!status)
        return STATUS_OK;

    if (hints.extent == DETECT_EVERYWHERE && !search->was_cut_short)
        search->swept_ms = clock_mono_ms();
    search->listens_from_ms = status == STATUS_UNSUPPORTED ? NEVER : clock_mono_ms();
    /* The last tags of a reader that has gone, or those of an attempt that a stop has ended. */
    struct pushed_frames frames = pushed_frames_find(reader, reader->config->driver, 0);
    if (status != STATUS_UNSUPPORTED && pushed_frames_are_from(&frames, reader))
        pushed_frames_report(reader, frames.driver);
    recording_trim(&reader->bus->recording, KEPT_BYTES);
    return status;
}

int64_t search_listen(struct managed_reader *managed) {
    struct reader *reader = &managed->reader;
    struct search *search = &managed->search;
    const struct recording *recording = &reader->bus->recording;
    if (!recording->is_on || search->listens_from_ms == NEVER)
        return NEVER;
    bool has_news = recording->total != search->examined_total;
    search->examined_total = recording->total;
    if (has_news) {
        struct pushed_frames frames =
            pushed_frames_find(reader, reader->config->driver,
                               max_i64(search->listens_from_ms, pushes_count_from_ms(managed)));
        if (pushed_frames_are_from(&frames, reader))
            return 0;
    }
    /* Bytes that were no frame a step ago, and still are none, came at the wrong rate. */
    struct error unused; /* the next attempt meets the same failure */
    if (search->has_junk)
        bus_set_baud(reader->bus, rates_best_to_listen_at(reader), &unused);
    search->has_junk = has_news && !search->has_junk;
    return clock_mono_ms() + LISTEN_STEP_MS;
}
