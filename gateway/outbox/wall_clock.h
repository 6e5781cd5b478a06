/* What is known of the wall clock in one boot, for correcting times once it has been set. */
#pragma once

#include "base/clock.h"

#define BOOT_ID_SIZE 40
/* Smaller differences between the clocks are taken for jitter. */
#define CLOCK_STEP_MS 500

struct wall_clock {
    char boot_id[BOOT_ID_SIZE];
    int64_t boot_ms; /* when the box booted, by the wall clock as it now stands */
    bool synced;
};

struct wall_clock wall_clock_read(void);
/* Returns whether it changed. Asking the kernel about synchronisation costs a system call. */
bool wall_clock_refresh(struct wall_clock *clock, bool ask_kernel);
/* When the box booted, by the wall clock as it stood at `stamp`. */
int64_t wall_clock_boot_ms(struct stamp stamp);
/* What to add to a time that was taken while the clock put the boot at `boot_ms`. */
int64_t wall_clock_correction_ms(const struct wall_clock *clock, int64_t boot_ms);
bool wall_clock_is_step(int64_t difference_ms);
