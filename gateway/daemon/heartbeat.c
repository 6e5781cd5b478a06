#include "gateway/daemon/heartbeat.h"

#include "base/clock.h"
#include "base/file.h"
#include "base/hash.h"
#include "config/identity.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

#define ALIVE_FOR_S 10
#define RANGE_BITS 32
#define RANGE_LENGTH ((int64_t)1 << RANGE_BITS)

enum range_kind {
    RANGE_OWN,
    RANGE_GENERAL,
};

/* For where no state folder can be opened. The name's hash picks one range on the root folder. */
static struct heartbeat_range range_on_root(enum range_kind kind, const char *name) {
    uint64_t number = hash_bytes(kind, bytes_of_text(name)) >> (RANGE_BITS + 2);
    return (struct heartbeat_range){open("/", O_RDONLY | O_DIRECTORY | O_CLOEXEC),
                                    (int64_t)(number << RANGE_BITS)};
}

static struct heartbeat_range own_range(const char *state_dir) {
    int fd = open(state_dir, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    return fd >= 0 ? (struct heartbeat_range){fd, 0} : range_on_root(RANGE_OWN, state_dir);
}

static struct heartbeat_range general_range(void) {
    char *default_dir = identity_default_state_dir();
    struct heartbeat_range range = range_on_root(RANGE_GENERAL, default_dir);
    free(default_dir);
    return range;
}

void heartbeat_open(struct heartbeat *heartbeat, const char *state_dir) {
    *heartbeat = (struct heartbeat){own_range(state_dir), general_range()};
}

void heartbeat_close(struct heartbeat *heartbeat) {
    close(heartbeat->own.fd);
    close(heartbeat->general.fd);
}

void heartbeat_follow(struct heartbeat *heartbeat, const char *state_dir) {
    if (file_is_at(heartbeat->own.fd, state_dir) || access(state_dir, R_OK) != 0)
        return;
    close(heartbeat->own.fd);
    heartbeat->own = own_range(state_dir);
}

static bool extend(struct heartbeat_range range) {
    struct flock lock = {.l_type = F_RDLCK,
                         .l_whence = SEEK_SET,
                         .l_start = range.start,
                         .l_len = clock_mono_ms() / 1000 + ALIVE_FOR_S};
    return fcntl(range.fd, F_OFD_SETLK, &lock) == 0;
}

enum status heartbeat_beat(const struct heartbeat *heartbeat, struct error *error) {
    extend(heartbeat->general);
    if (!extend(heartbeat->own))
        return error_system(error, "`rfid2mqtt health` cannot see this gateway: no file locks");
    return STATUS_OK;
}

/* The second up to which a gateway counts as alive, if that is past `after_s`; else 0. */
static int64_t alive_until_s(struct heartbeat_range range, int64_t after_s) {
    struct flock lock = {.l_type = F_WRLCK,
                         .l_whence = SEEK_SET,
                         .l_start = range.start + after_s,
                         .l_len = RANGE_LENGTH - after_s};
    return fcntl(range.fd, F_OFD_GETLK, &lock) == 0 && lock.l_type != F_UNLCK ? lock.l_len : 0;
}

enum status heartbeat_check(const char *state_dir, struct error *error) {
    struct heartbeat_range range = state_dir ? own_range(state_dir) : general_range();
    int64_t now_s = clock_mono_ms() / 1000;
    bool alive = alive_until_s(range, now_s) > 0;
    int64_t until_s = alive_until_s(range, 0);
    close(range.fd);
    if (alive)
        return STATUS_OK;
    if (until_s > 0)
        return error_set(error, STATUS_TIMEOUT,
                         "the gateway has made no progress for %" PRId64 " s; restart it",
                         now_s - until_s + ALIVE_FOR_S);
    if (!state_dir)
        return error_set(error, STATUS_OFFLINE, "no gateway is running");
    if (access(state_dir, R_OK) != 0)
        return error_system(error, "no gateway is to be seen in %s", state_dir);
    return error_set(error, STATUS_OFFLINE, "no gateway is running in %s", state_dir);
}
