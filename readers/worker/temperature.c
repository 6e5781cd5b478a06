#include "readers/worker/temperature.h"

#include "base/memory.h"
#include "readers/worker/inventory.h"

#define ASK_EVERY_MS 30000

struct temperature {
    int64_t ask_at_ms;
    bool is_known;
    int celsius;
};

struct temperature *temperature_new(void) {
    return memory_new(sizeof(struct temperature));
}

void temperature_reset(struct managed_reader *managed) {
    *managed->temperature = (struct temperature){0};
}

void temperature_ask_soon(struct managed_reader *managed) {
    managed->temperature->ask_at_ms = 0;
}

int64_t temperature_step(struct managed_reader *managed) {
    struct temperature *temperature = managed->temperature;
    struct reader *reader = &managed->reader;
    if (!reader->driver->read_temperature || inventory_is_streaming(managed))
        return NEVER;
    if (clock_mono_ms() >= temperature->ask_at_ms) {
        struct error error;
        reader_begin_extras(reader);
        enum status status =
            reader->driver->read_temperature(reader, &temperature->celsius, &error);
        reader_end_extras(reader, status);
        /* Some firmware never answers, so the asking ends unless this answer or the last came. */
        temperature->ask_at_ms =
            !status || temperature->is_known ? clock_mono_ms() + ASK_EVERY_MS : NEVER;
        temperature->is_known = !status;
    }
    return temperature->ask_at_ms;
}

bool temperature_get(const struct managed_reader *managed, int *celsius) {
    *celsius = managed->temperature->celsius;
    return managed->temperature->is_known;
}
