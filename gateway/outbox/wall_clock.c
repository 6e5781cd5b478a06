#include "gateway/outbox/wall_clock.h"

#include "base/file.h"
#include "base/random.h"
#include "base/text.h"

#include <string.h>
#include <sys/timex.h>
#include <time.h>

#define YEAR_2026_MS INT64_C(1767225600000)

bool wall_clock_is_step(int64_t difference_ms) {
    return difference_ms >= CLOCK_STEP_MS || difference_ms <= -CLOCK_STEP_MS;
}

/* The monotonic clock stands still during suspend, which would pass for a step of the other. */
static int64_t suspended_ms(void) {
    struct timespec uptime;
    if (clock_gettime(CLOCK_BOOTTIME, &uptime) != 0)
        return 0;
    return (int64_t)uptime.tv_sec * 1000 + uptime.tv_nsec / 1000000 - clock_mono_ms();
}

int64_t wall_clock_boot_ms(struct stamp stamp) {
    return stamp.wall_ms - stamp.mono_ms - suspended_ms();
}

static bool is_synced(void) {
    struct timex state = {0};
    if (adjtimex(&state) < 0) /* a sandbox forbids the call: all we have is the date itself */
        return clock_wall_ms() >= YEAR_2026_MS;
    return !(state.status & STA_UNSYNC);
}

struct wall_clock wall_clock_read(void) {
    struct wall_clock clock = {.boot_ms = wall_clock_boot_ms(clock_now()), .synced = is_synced()};
    struct buffer id = {0};
    struct error error;
    if (file_read("/proc/sys/kernel/random/boot_id", BOOT_ID_SIZE, &id, &error) == STATUS_OK)
        text_set(clock.boot_id, sizeof clock.boot_id, buffer_text(&id));
    clock.boot_id[strcspn(clock.boot_id, "\n")] = '\0';
    if (!clock.boot_id[0]) /* each start then counts as a boot of its own */
        random_hex(clock.boot_id, sizeof clock.boot_id);
    buffer_free(&id);
    return clock;
}

bool wall_clock_refresh(struct wall_clock *clock, bool ask_kernel) {
    int64_t boot_ms = wall_clock_boot_ms(clock_now());
    if (wall_clock_is_step(2 * (boot_ms - clock->boot_ms))) {
        clock->boot_ms = boot_ms;
        clock->synced = is_synced();
        return true;
    }
    /* A clock that was once set stays good enough when its time server goes away. */
    if (clock->synced || !ask_kernel)
        return false;
    clock->synced = is_synced();
    return clock->synced;
}

int64_t wall_clock_correction_ms(const struct wall_clock *clock, int64_t boot_ms) {
    int64_t difference_ms = (int64_t)((uint64_t)clock->boot_ms - (uint64_t)boot_ms);
    return wall_clock_is_step(difference_ms) ? difference_ms : 0;
}
