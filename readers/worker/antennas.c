#include "readers/worker/antennas.h"

#include "base/memory.h"
#include "readers/worker/faults.h"
#include "readers/worker/inventory.h"
#include "readers/worker/wanted_settings.h"

/* Turns lie further apart only around a long job, or when the process was frozen. */
#define LONGEST_TURN_MS 5000

struct antennas {
    antenna_set in_use;
    bool has_asked;
    int64_t watched_ms; /* the end of the last turn if it took inventory, else 0 */
    struct antenna_health health[MAX_ANTENNAS];
    int64_t in_vain_ms[MAX_ANTENNAS]; /* of inventory since its last read */
};

struct antennas *antennas_new(void) {
    return memory_new(sizeof(struct antennas));
}

void antennas_doubt(struct managed_reader *managed) {
    managed->antennas->has_asked = false;
}

void antennas_detach(struct managed_reader *managed) {
    managed->antennas->in_use = 0;
}

/* Empty if its firmware does not tell. */
static antenna_set ask_reader(struct reader *reader, const struct setting_group *group) {
    struct error unused; /* inventory meets the same failure, if it is one */
    if (reader->driver->use_own_antennas)
        return reader->driver->use_own_antennas(reader);
    if (!group)
        return reader->identity.antennas == 1 ? antenna_set_of(1) : 0;
    struct value *told = value_new_record();
    wanted_settings_read_group(reader, group, told, &unused);
    antenna_set antennas = (antenna_set)value_as_bits(value_get(told, "antennas"), 1);
    value_free(told);
    return antennas;
}

void antennas_learn(struct managed_reader *managed) {
    struct antennas *self = managed->antennas;
    struct reader *reader = &managed->reader;
    if (reader->is_one_shot)
        return;
    const struct setting_group *group = setting_group_of(reader->driver, "antennas");
    antenna_set wanted = (antenna_set)value_as_bits(value_get(reader->settings, "antennas"), 1);
    /* A reader that has refused a setting goes on with the value that it had. */
    if (wanted && !(group->set && faults_has(managed, FAULT_SETTINGS))) {
        self->in_use = wanted;
        self->has_asked = false;
    } else if (!self->has_asked && !inventory_is_streaming(managed)) {
        self->in_use = ask_reader(reader, group);
        self->has_asked = true;
    }
    for (int i = 0; i < MAX_ANTENNAS; i++)
        if ((self->in_use >> i & 1) && !self->health[i].silent_since_ms)
            self->health[i].silent_since_ms = clock_mono_ms();
}

antenna_set antennas_in_use(const struct managed_reader *managed) {
    return managed->antennas->in_use;
}

static void set_quiet(struct managed_reader *managed, int index, bool is_quiet) {
    managed->antennas->health[index].is_quiet = is_quiet;
    faults_take_event(managed,
                      &(struct reader_event){EVENT_ANTENNA_QUIET, index + 1, .state = is_quiet});
}

void antennas_note_read(struct managed_reader *managed, const struct tag_report *report) {
    struct antennas *self = managed->antennas;
    antenna_set read_by = report_antenna_set(report);
    /* A read that names no antenna is from the only one, if there is only one. */
    if (!read_by && __builtin_popcount(self->in_use) <= 1)
        read_by = self->in_use ? self->in_use : antenna_set_of(1);
    for (; read_by; read_by &= read_by - 1) {
        int i = __builtin_ctz(read_by);
        self->health[i].reads += report->count;
        self->health[i].silent_since_ms = report->time.mono_ms;
        self->in_vain_ms[i] = 0;
        if (self->health[i].is_quiet)
            set_quiet(managed, i, false);
    }
}

void antennas_watch(struct managed_reader *managed) {
    struct antennas *self = managed->antennas;
    const struct lifecycle *lifecycle = &managed->lifecycle;
    int64_t limit_ms = managed->config->antenna_quiet_ms;
    bool is_looking = limit_ms && lifecycle->connection == READER_ONLINE &&
                      (lifecycle->setup == SETUP_PUSH_ONLY ||
                       (inventory_is_wanted(managed) && !inventory_is_failing(managed)));
    int64_t before_ms = self->watched_ms;
    self->watched_ms = is_looking ? clock_mono_ms() : 0;
    if (!is_looking || !before_ms)
        return;

    int64_t turn_ms = min_i64(self->watched_ms - before_ms, LONGEST_TURN_MS);
    /* Where those in use are not known, any that has read is taken to be. */
    antenna_set watched =
        faults_working_antennas(managed) & (self->in_use ? self->in_use : ALL_ANTENNAS);
    for (int i = 0; i < MAX_ANTENNAS; i++) {
        const struct antenna_health *health = &self->health[i];
        if (!(watched >> i & 1) || !health->silent_since_ms || health->is_quiet)
            continue;
        self->in_vain_ms[i] =
            min_i64(self->in_vain_ms[i] + turn_ms, self->watched_ms - health->silent_since_ms);
        if (self->in_vain_ms[i] >= limit_ms)
            set_quiet(managed, i, true);
    }
}

void antennas_get_health(const struct managed_reader *managed,
                         struct antenna_health health[MAX_ANTENNAS]) {
    const struct antennas *self = managed->antennas;
    for (int i = 0; i < MAX_ANTENNAS; i++) {
        bool is_shown = (self->in_use >> i & 1) || self->health[i].reads;
        health[i] = is_shown ? self->health[i] : (struct antenna_health){0};
    }
}
