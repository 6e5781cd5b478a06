#include "readers/worker/faults.h"

#include "base/hash.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "readers/worker/antennas.h"

#include <stdio.h>

#define ALARM_REPEAT_MS 60000
#define HEAT_TEXT "the reader is overheating; cool it, or lower settings.duty_cycle_percent"

struct missing_antennas {
    antenna_set named;
    bool has_unnamed; /* the reader did not say which */
};

struct faults {
    struct missing_antennas missing;
    struct missing_antennas missing_this_round;
    bool was_missing_before_round;
    uint64_t last_alarm;
    int64_t alarm_repeats_ms;
    struct error absence; /* an error is no fault while its code is STATUS_OK */
    struct error kept[FAULT_KINDS];
    struct log_latch log;
};

struct faults *faults_new(void) {
    return memory_new(sizeof(struct faults));
}

void faults_reset(struct managed_reader *managed) {
    *managed->faults = (struct faults){0};
}

static bool has_any(struct missing_antennas missing) {
    return missing.named || missing.has_unnamed;
}

/* Here and below, antenna 0 is the unnamed one. */
static bool is_missing(struct missing_antennas missing, int antenna) {
    return antenna ? missing.named & antenna_set_of(antenna) : missing.has_unnamed;
}

static void set_missing(struct missing_antennas *missing, int antenna, bool is_so) {
    if (!antenna)
        missing->has_unnamed = is_so;
    else if (is_so)
        missing->named |= antenna_set_of(antenna);
    else
        missing->named &= ~antenna_set_of(antenna);
}

static void name_antenna(int antenna, char *out, size_t out_size) {
    snprintf(out, out_size, antenna ? "antenna %d" : "an antenna", antenna);
}

static void pass_on(struct managed_reader *managed, const struct reader_event *event) {
    if (managed->listener.event)
        managed->listener.event(managed->listener.context, event);
}

static void note_antenna(struct managed_reader *managed, int antenna, bool is_connected) {
    struct faults *faults = managed->faults;
    if (!antenna_set_of(antenna))
        antenna = 0;
    if (!is_connected)
        set_missing(&faults->missing_this_round, antenna, true);
    if (is_connected != is_missing(faults->missing, antenna))
        return;
    set_missing(&faults->missing, antenna, !is_connected);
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

/* Empty where the settings leave the choice to the reader. */
static antenna_set wanted_antennas(const struct managed_reader *managed) {
    return (antenna_set)value_as_bits(value_get(managed->reader.settings, "antennas"), 1);
}

void faults_begin_round(struct managed_reader *managed) {
    struct faults *faults = managed->faults;
    faults->was_missing_before_round = has_any(faults->missing);
    faults->missing_this_round = (struct missing_antennas){0};
}

void faults_end_round(struct managed_reader *managed, enum status status) {
    struct faults *faults = managed->faults;
    /* An antenna may return between a failed round and the driver's asking which one it was. */
    if (status == STATUS_ANTENNA_ERROR && !faults->was_missing_before_round &&
        !has_any(faults->missing_this_round))
        note_antenna(managed, 0, false);
    if (status || !has_any(faults->missing))
        return;
    /* An antenna that a whole round did not complain of is back, unless it is no longer in use. */
    antenna_set in_use =
        wanted_antennas(managed) ? wanted_antennas(managed) : antennas_in_use(managed);
    if (in_use)
        faults->missing.named &= in_use | faults->missing_this_round.named;
    for (int antenna = 0; antenna <= MAX_ANTENNAS; antenna++)
        if (!is_missing(faults->missing_this_round, antenna))
            note_antenna(managed, antenna, true);
}

void faults_note_antenna_error(struct managed_reader *managed) {
    if (!has_any(managed->faults->missing))
        note_antenna(managed, 0, false);
}

void faults_note_streamed_read(struct managed_reader *managed, int antenna) {
    if (!has_any(managed->faults->missing))
        return;
    note_antenna(managed, 0, true);
    note_antenna(managed, antenna, true);
}

bool faults_lacks_all(const struct managed_reader *managed, antenna_set antennas) {
    struct missing_antennas missing = managed->faults->missing;
    return antennas && __builtin_popcount(antennas & ~missing.named) <= missing.has_unnamed;
}

antenna_set faults_working_antennas(const struct managed_reader *managed) {
    struct missing_antennas missing = managed->faults->missing;
    antenna_set in_use = wanted_antennas(managed);
    /* With an unnamed antenna missing, there is no saying which ones looked. */
    return missing.has_unnamed ? 0 : (in_use ? in_use : ALL_ANTENNAS) & ~missing.named;
}

/* The same alarm is passed on at most once in ALARM_REPEAT_MS. */
static void raise_alarm(struct managed_reader *managed, const struct reader_event *event) {
    struct faults *faults = managed->faults;
    const char *text = event->type == EVENT_OVERHEAT ? HEAT_TEXT : event->message;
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
    if (event->type == EVENT_OVERFLOW) {
        managed->counters.overflows++;
        log_latched(&managed->faults->log, LOG_LEVEL_WARNING,
                    "reader %s: its own buffer overflowed, so reads were lost; check the link "
                    "between it and the gateway",
                    managed->name);
    }
    if (event->type == EVENT_ANTENNA)
        note_antenna(managed, event->number, event->state);
    else if (event->type == EVENT_ERROR)
        raise_alarm(managed, event);
    else
        pass_on(managed, event);
}

void faults_set(struct managed_reader *managed, enum fault_kind kind, const struct error *error) {
    struct error *kept = &managed->faults->kept[kind];
    if (!error) {
        kept->code = STATUS_OK;
        return;
    }
    bool is_new = !kept->code || !text_equal(kept->message, error->message);
    *kept = *error;
    if (is_new)
        raise_alarm(managed, &(struct reader_event){.type = EVENT_ERROR,
                                                    .number = error->vendor_code,
                                                    .message = error->message});
}

void faults_set_hot(struct managed_reader *managed, bool is_hot, int celsius) {
    struct error *kept = &managed->faults->kept[FAULT_HEAT];
    if (is_hot == faults_has(managed, FAULT_HEAT))
        return;
    error_set(kept, is_hot ? STATUS_READER_ERROR : STATUS_OK, HEAT_TEXT);
    if (is_hot)
        raise_alarm(managed, &(struct reader_event){.type = EVENT_OVERHEAT, .number = celsius});
    else
        log_info("reader %s has cooled", managed->name);
}

bool faults_has(const struct managed_reader *managed, enum fault_kind kind) {
    return managed->faults->kept[kind].code != STATUS_OK;
}

void faults_note_absence(struct managed_reader *managed, const struct error *cause) {
    managed->faults->absence = *cause;
    /* A one-shot command ends if its reader is never found, and gives the cause itself. */
    bool is_final = reader_is_one_shot(&managed->reader) && !managed->lifecycle.was_online;
    if (!managed_is_stopping(managed) && !is_final)
        log_latched(&managed->faults->log, LOG_LEVEL_WARNING, "reader %s: %s; trying again",
                    managed->name, cause->message);
}

void faults_note_silence(struct managed_reader *managed, const char *reason) {
    error_set(&managed->faults->absence, STATUS_TIMEOUT, "%s", reason);
}

const char *faults_absence_reason(const struct managed_reader *managed) {
    return managed->faults->absence.message;
}

void faults_note_return(struct managed_reader *managed, bool was_offline) {
    managed->faults->absence.code = STATUS_OK;
    /* A reader that keeps dropping out for a moment is not logged anew each time. */
    if (was_offline && !faults_has(managed, FAULT_SETTINGS))
        log_latch_clear(&managed->faults->log);
}

bool faults_describe(const struct managed_reader *managed, char *out, size_t out_size) {
    const struct faults *faults = managed->faults;
    const struct error *const errors[] = {
        &faults->absence, &faults->kept[FAULT_HEAT], &faults->kept[FAULT_SETTINGS],
        &faults->kept[FAULT_INVENTORY], &faults->kept[FAULT_PORT]};
    for (size_t i = 0; i < COUNT_OF(errors); i++) {
        if (errors[i]->code) {
            text_set(out, out_size, errors[i]->message);
            return true;
        }
    }
    *out = '\0';
    if (!has_any(faults->missing))
        return false;
    char name[24];
    name_antenna(faults->missing.has_unnamed ? 0 : __builtin_ctz(faults->missing.named) + 1, name,
                 sizeof name);
    snprintf(out, out_size, "%s is not connected", name);
    return true;
}
