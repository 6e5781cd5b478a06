#include "gateway/daemon/heartbeat.h"

#include "base/clock.h"
#include "base/file.h"
#include "base/hash.h"
#include "config/identity.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

#define VOUCH_S 10
#define RANGE_BITS 32
#define RANGE_LENGTH ((int64_t)1 << RANGE_BITS)

enum spot_kind {
    SPOT_OWN,
    SPOT_GENERAL,
};

/* The root folder is always there. Each name has a range of its own on it. */
static struct heartbeat_spot spot_on_root(enum spot_kind kind, const char *name) {
    uint64_t range = hash_bytes(kind, bytes_of_text(name)) >> (RANGE_BITS + 2);
    return (struct heartbeat_spot){open("/", O_RDONLY | O_DIRECTORY | O_CLOEXEC),
                                   (int64_t)(range << RANGE_BITS)};
}

static struct heartbeat_spot own_spot(const char *state_dir) {
    int fd = open(state_dir, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    return fd >= 0 ? (struct heartbeat_spot){fd, 0} : spot_on_root(SPOT_OWN, state_dir);
}

static struct heartbeat_spot general_spot(void) {
    char *default_dir = identity_default_state_dir();
    struct heartbeat_spot spot = spot_on_root(SPOT_GENERAL, default_dir);
    free(default_dir);
    return spot;
}

void heartbeat_open(struct heartbeat *heartbeat, const char *state_dir) {
    *heartbeat = (struct heartbeat){own_spot(state_dir), general_spot()};
}

void heartbeat_close(struct heartbeat *heartbeat) {
    close(heartbeat->own.fd);
    close(heartbeat->general.fd);
}

void heartbeat_follow(struct heartbeat *heartbeat, const char *state_dir) {
    if (file_is_at(heartbeat->own.fd, state_dir) || access(state_dir, R_OK) != 0)
        return;
    close(heartbeat->own.fd);
    heartbeat->own = own_spot(state_dir);
}

static bool extend(struct heartbeat_spot spot) {
    struct flock lock = {.l_type = F_RDLCK,
                         .l_whence = SEEK_SET,
                         .l_start = spot.start,
                         .l_len = clock_mono_ms() / 1000 + VOUCH_S};
    return fcntl(spot.fd, F_OFD_SETLK, &lock) == 0;
}

enum status heartbeat_beat(const struct heartbeat *heartbeat, struct error *error) {
    extend(heartbeat->general);
    if (!extend(heartbeat->own))
        return error_system(error, "`rfid2mqtt health` cannot see this gateway: no file locks");
    return STATUS_OK;
}

/* The second up to which a gateway has vouched, if that is past `after_s`; else 0. */
static int64_t vouched_until_s(struct heartbeat_spot spot, int64_t after_s) {
    struct flock lock = {.l_type = F_WRLCK,
                         .l_whence = SEEK_SET,
                         .l_start = spot.start + after_s,
                         .l_len = RANGE_LENGTH - after_s};
    return fcntl(spot.fd, F_OFD_GETLK, &lock) == 0 && lock.l_type != F_UNLCK ? lock.l_len : 0;
}

enum status heartbeat_check(const char *state_dir, struct error *error) {
    struct heartbeat_spot spot = state_dir ? own_spot(state_dir) : general_spot();
    int64_t now_s = clock_mono_ms() / 1000;
    bool alive = vouched_until_s(spot, now_s) > 0;
    int64_t until_s = vouched_until_s(spot, 0);
    close(spot.fd);
    if (alive)
        return STATUS_OK;
    if (until_s > 0)
        return error_set(error, STATUS_TIMEOUT,
                         "the gateway has made no progress for %" PRId64 " s; restart it",
                         now_s - until_s + VOUCH_S);
    if (!state_dir)
        return error_set(error, STATUS_OFFLINE, "no gateway is running");
    if (access(state_dir, R_OK) != 0)
        return error_system(error, "no gateway is to be seen in %s", state_dir);
    return error_set(error, STATUS_OFFLINE, "no gateway is running in %s", state_dir);
}
