#include "gateway/daemon/daemon.h"

#include "base/log_ring.h"
#include "base/signals.h"
#include "gateway/daemon/gateway.h"
#include "gateway/daemon/heartbeat.h"
#include "gateway/daemon/restart.h"
#include "gateway/daemon/state_watch.h"
#include "gateway/daemon/systemd.h"
#include "gateway/schema/schema.h"

#include <malloc.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <unistd.h>

/* Tells `rfid2mqtt health` and systemd that the gateway makes progress. */
struct liveness {
    struct heartbeat heartbeat;
    bool has_watchdog;
    int64_t interval_ms;
    int64_t due_ms;
    struct log_latch latch;
};

static void liveness_open(struct liveness *liveness, const char *state_dir) {
    int64_t watchdog_ms = systemd_watchdog_interval_ms();
    *liveness = (struct liveness){.has_watchdog = watchdog_ms != NEVER,
                                  .interval_ms = min_i64(watchdog_ms, HEARTBEAT_MS)};
    heartbeat_open(&liveness->heartbeat, state_dir);
}

/* glibc gives threads heaps of their own and keeps what they free. Threads come and go with every
 * connection and reader, so over weeks each heap would grow to the size of the worst outage. */
static void share_one_heap(void) {
#ifdef __GLIBC__
    mallopt(M_ARENA_MAX, 1);
#endif
}

/* The soft limit is kept low for programs that use select(), which nothing here does. */
static void raise_open_file_limit(void) {
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) != 0)
        return;
    limit.rlim_cur = limit.rlim_max;
    setrlimit(RLIMIT_NOFILE, &limit);
}

static void report_liveness_if_due(struct liveness *liveness, struct gateway *gateway) {
    if (clock_mono_ms() < liveness->due_ms)
        return;
    liveness->due_ms = clock_mono_ms() + liveness->interval_ms;
    if (!gateway_is_alive(gateway)) {
        log_latched(&liveness->latch, LOG_LEVEL_ERROR,
                    "a thread makes no progress; check the disk, and restart the gateway");
        return;
    }
    state_watch_check(gateway);
    heartbeat_follow(&liveness->heartbeat, state_dir_path(gateway->state_dir));
    struct error error;
    if (heartbeat_beat(&liveness->heartbeat, &error))
        log_latched(&liveness->latch, LOG_LEVEL_WARNING, "%s", error.message);
    if (liveness->has_watchdog)
        systemd_notify("WATCHDOG=1");
}

/* Before any thread starts, so that all of them inherit the mask. */
static int open_signal_fd(void) {
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    sigset_t signals = signals_block_stops();
    return signalfd(-1, &signals, SFD_CLOEXEC | SFD_NONBLOCK);
}

/* Returns the signal that came, or 0 once woken or at the deadline. */
static int sleep_until(int signals, const struct waker *waker, int64_t deadline_ms) {
    struct pollfd watched[] = {{.fd = signals, .events = POLLIN},
                               {.fd = waker->fd, .events = POLLIN}};
    poll(watched, 2, clock_timeout_ms(deadline_ms));
    if (watched[1].revents)
        waker_clear(waker);
    struct signalfd_siginfo received;
    if (watched[0].revents && read(signals, &received, sizeof received) == sizeof received)
        return (int)received.ssi_signo;
    return 0;
}

/* Returns whether it ends for a restart. */
static bool serve(struct gateway *gateway, int signals) {
    struct liveness liveness;
    liveness_open(&liveness, state_dir_path(gateway->state_dir));
    report_liveness_if_due(&liveness, gateway);
    systemd_notify("READY=1");
    bool restarts = false;
    for (int received = 0; received != SIGTERM && received != SIGINT;) {
        if (received == SIGHUP)
            gateway_reload(gateway);
        restarts = restart_is_due(gateway->restart);
        if (restarts)
            break;
        int64_t due_ms = gateway_work(gateway);
        report_liveness_if_due(&liveness, gateway);
        received = sleep_until(signals, &gateway->waker, min_i64(due_ms, liveness.due_ms));
    }
    systemd_notify(restarts ? "RELOADING=1" : "STOPPING=1");
    heartbeat_close(&liveness.heartbeat);
    return restarts;
}

static int run(const struct source *source, const char *trace_path, int signals, bool *restarts) {
    *restarts = false;
    struct error error;
    struct value *local = document_load(source, &error);
    if (!local) {
        log_error("%s", error.message);
        return EXIT_USAGE;
    }
    struct gateway *gateway = gateway_start(local, source, trace_path, &error);
    if (!gateway) {
        log_error("%s", error.message);
        return EXIT_FAILED;
    }
    *restarts = serve(gateway, signals);
    log_info("%s", *restarts ? "stopping, to start again" : "stopping");
    gateway_stop(gateway);
    return EXIT_DONE;
}

int daemon_run(const struct source *source, const char *trace_path) {
    log_ring_start();
    share_one_heap();
    raise_open_file_limit();
    int signals = open_signal_fd();
    if (signals < 0) {
        struct error error;
        error_system(&error, "cannot receive signals");
        log_error("%s", error.message);
        return EXIT_FAILED;
    }
    /* A restart needs no supervisor. Signals stay blocked through it, so none is lost. */
    char *program = restart_find_program();
    bool restarts;
    int status = run(source, trace_path, signals, &restarts);
    while (restarts) {
        restart_execute(program);
        status = run(source, trace_path, signals, &restarts);
    }
    free(program);
    close(signals);
    return status;
}
