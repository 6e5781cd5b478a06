/* How `rfid2mqtt health` sees a gateway, with no socket and no write to any disk.
 *
 * The gateway holds a read lock on a byte range of its state folder. The range's length is the
 * second of the monotonic clock up to which it counts as alive, and each beat extends it. The
 * kernel shows the lock to anyone who can open the folder, and drops it when the process ends. */
#pragma once

#include "base/error.h"

#include <stdint.h>

#define HEARTBEAT_MS 3000

struct heartbeat_range {
    int fd;
    int64_t start;
};

struct heartbeat {
    struct heartbeat_range own;     /* for a check that knows the state folder */
    struct heartbeat_range general; /* for one that does not */
};

void heartbeat_open(struct heartbeat *heartbeat, const char *state_dir);
void heartbeat_close(struct heartbeat *heartbeat);
/* Moves to the state folder if that has been made anew. */
void heartbeat_follow(struct heartbeat *heartbeat, const char *state_dir);
/* Call every HEARTBEAT_MS while all is well. */
enum status heartbeat_beat(const struct heartbeat *heartbeat, struct error *error);

/* STATUS_OK while the gateway with that state folder beats. With NULL, any gateway will do that
 * shares this process's root and default state folder. */
enum status heartbeat_check(const char *state_dir, struct error *error);
