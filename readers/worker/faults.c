/* Drivers report a fault each time they see it. This keeps what holds now, and passes on changes.
 */
#include "base/hash.h"
#include "base/memory.h"
#include "base/text.h"
#include "readers/worker/managed_reader.h"

#include <stdio.h>

#define ALARM_REPEAT_MS 60000

static void pass_on(struct managed_reader *managed, const struct reader_event *event) {
    if (managed->listener.event)
        managed->listener.event(managed->listener.context, event);
}

static void name_antenna(int antenna, char *out, size_t out_size) {
    snprintf(out, out_size, antenna ? "antenna %d" : "an antenna", antenna);
}

void faults_note_antenna(struct managed_reader *managed, int antenna, bool is_connected) {
    struct fault_state *faults = &managed->faults;
    if (antenna < 0 || antenna > MAX_ANTENNAS)
        antenna = 0;
    unsigned bit = 1u << antenna;
    if (!is_connected)
        faults->missing_this_round |= bit;
    if (is_connected == !(faults->missing_antennas & bit))
        return;
    faults->missing_antennas ^= bit;
    char name[24];
    name_antenna(antenna, name, sizeof name);
    if (is_connected)
        log_info("reader %s: %s is back", managed->name, name);
    else
        log_latched(&faults->log, LOG_LEVEL_WARNING,
                    "reader %s: %s is not connected; check its cable, or leave it out of "
                    "settings.antennas",
                    managed->name, name);
    pass_on(managed, &(struct reader_event){EVENT_ANTENNA, antenna, is_connected, NULL});
}

/* An antenna that a whole round did not complain of is back, unless it is no longer in use. */
void faults_end_round(struct managed_reader *managed) {
    struct fault_state *faults = &managed->faults;
    if (!faults->missing_antennas)
        return;
    uint64_t in_use = value_as_bits(value_get(managed->reader.settings, "antennas"), 0);
    if (in_use)
        faults->missing_antennas &= (unsigned)in_use | faults->missing_this_round | 1;
    unsigned back = faults->missing_antennas & ~faults->missing_this_round;
    for (int antenna = 0; antenna <= MAX_ANTENNAS; antenna++)
        if (back >> antenna & 1)
            faults_note_antenna(managed, antenna, true);
}

static void sound_alarm(struct managed_reader *managed, const struct reader_event *event) {
    struct fault_state *faults = &managed->faults;
    bool is_heat = event->type == EVENT_OVERHEAT;
    const char *text = is_heat ? "it is overheating; cool it, or lower settings.duty_cycle_percent"
                               : event->message;
    uint64_t alarm = hash_bytes(0, bytes_of_text(text));
    int64_t now = clock_mono_ms();
    if (alarm == faults->last_alarm && now < faults->alarm_repeats_ms)
        return;
    faults->last_alarm = alarm;
    faults->alarm_repeats_ms = now + ALARM_REPEAT_MS;
    log_latched(&faults->log, LOG_LEVEL_WARNING, "reader %s: %s", managed->name,
                text ? text : "it reports a fault");
    pass_on(managed, event);
}

void faults_take_event(struct managed_reader *managed, const struct reader_event *event) {
    if (event->type == EVENT_ANTENNA)
        faults_note_antenna(managed, event->number, event->state);
    else if (event->type == EVENT_OVERHEAT || event->type == EVENT_ERROR)
        sound_alarm(managed, event);
    else
        pass_on(managed, event);
}

void faults_hold(struct managed_reader *managed, struct error *slot, const struct error *error) {
    bool is_new = !slot->code || !text_equal(slot->message, error->message);
    *slot = *error;
    if (is_new)
        sound_alarm(managed, &(struct reader_event){.type = EVENT_ERROR,
                                                    .number = error->vendor_code,
                                                    .message = error->message});
}

bool faults_describe(const struct managed_reader *managed, char *out, size_t out_size) {
    const struct fault_state *faults = &managed->faults;
    const struct error *const held[] = {&faults->link, &faults->settings, &faults->inventory};
    for (size_t i = 0; i < COUNT_OF(held); i++) {
        if (held[i]->code) {
            text_set(out, out_size, held[i]->message);
            return true;
        }
    }
    *out = '\0';
    if (!faults->missing_antennas)
        return false;
    char name[24];
    name_antenna(__builtin_ctz(faults->missing_antennas), name, sizeof name);
    snprintf(out, out_size, "%s is not connected", name);
    return true;
}
