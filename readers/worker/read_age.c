/* No reader says when a tag answered, so a read is taken to be as old as it can be:
 *
 *   always           its bytes may have waited since the port was last seen empty
 *   in a round       the reader or the line may have held it for the round's longest silence
 *   in mode buffer   it may date from when the reader's buffer was last known to be empty
 *
 * What was recorded while the reader was identified has no age, nor has what it kept from before.
 * The same goes for what a command brings other than in a round, which may be a buffer's content.
 */
#include "readers/worker/read_age.h"

#include "readers/worker/inventory.h"

int64_t read_age_ms(const struct managed_reader *managed, const struct tag_report *report) {
    const struct reader *reader = &managed->reader;
    const struct reader_bus *bus = reader->bus;
    const struct read_age *self = &managed->read_age;
    enum setup_state setup = managed->lifecycle.setup;
    if (report->is_backlog || bus->recording.is_on || setup == SETUP_UNKNOWN ||
        setup == SETUP_IDENTIFIED || (self->is_in_job && !bus->is_timed))
        return NEVER;
    if (reader->plan.mode == MODE_BUFFER && !self->buffered_since_ms)
        return NEVER;

    int64_t age_ms = bus->waited_ms;
    if (bus->is_timed)
        age_ms = max_i64(age_ms, bus->longest_silence_ms);
    if (reader->plan.mode == MODE_BUFFER)
        age_ms = max_i64(age_ms, report->time.mono_ms - self->buffered_since_ms);
    return age_ms;
}

void read_age_forget_reader(struct managed_reader *managed) {
    managed->read_age.buffered_since_ms = 0;
}

void read_age_begin_job(struct managed_reader *managed) {
    struct read_age *self = &managed->read_age;
    self->is_in_job = true;
    self->buffered_since_ms = min_i64(self->buffered_since_ms, clock_mono_ms());
}

void read_age_end_job(struct managed_reader *managed) {
    managed->read_age.is_in_job = false;
}

int64_t read_age_inventory_step(struct managed_reader *managed) {
    struct read_age *self = &managed->read_age;
    if (managed->reader.plan.mode != MODE_BUFFER) {
        self->buffered_since_ms = 0;
        return inventory_step(managed);
    }
    int64_t since_before_ms = self->buffered_since_ms;
    uint64_t rounds_before = managed->counters.rounds;
    int64_t sent_before_ms = managed->reader.bus->sent_ms;
    self->buffered_since_ms = min_i64(since_before_ms, clock_mono_ms());

    int64_t due_ms = inventory_step(managed);

    if (managed->counters.rounds != rounds_before) /* a round that succeeds empties the buffer */
        self->buffered_since_ms = NEVER;
    else if (managed->reader.bus->sent_ms == sent_before_ms)
        self->buffered_since_ms = since_before_ms;
    return due_ms;
}
