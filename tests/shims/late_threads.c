/* Makes a third of the gateway's threads late whenever they are woken, as on a busy machine. That
 * shows a reply or a test that counts on one thread being quicker than another.
 *
 * It is preloaded into the whole test run, and leaves every other program alone. */
#include <dlfcn.h>
#include <errno.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/random.h>
#include <time.h>
#include <unistd.h>

#define LONGEST_DELAY_MS 200
/* Beyond the first second, a thread is delayed for a quarter of its time, so that it keeps up. */
#define FIRST_DELAYS_MS 1000
#define TIME_TO_DELAY 4

static unsigned random_below(unsigned limit) {
    unsigned number = 0;
    return getrandom(&number, sizeof number, 0) > 0 ? number % limit : 0;
}

static void maybe_delay(void) {
    static _Thread_local enum {
        UNDECIDED,
        PROMPT,
        LATE
    } kind;
    static _Thread_local int64_t paid_at_ms; /* when its delays so far are made up for */
    if (kind == UNDECIDED) {
        bool is_gateway = strcmp(program_invocation_short_name, "rfid2mqtt") == 0;
        kind = is_gateway && random_below(3) == 0 ? LATE : PROMPT;
    }
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    int64_t now_ms = (int64_t)now.tv_sec * 1000 + now.tv_nsec / 1000000;
    if (kind == PROMPT || paid_at_ms > now_ms + (int64_t)FIRST_DELAYS_MS * TIME_TO_DELAY)
        return;
    int64_t delay_ms = random_below(LONGEST_DELAY_MS);
    paid_at_ms = (paid_at_ms > now_ms ? paid_at_ms : now_ms) + delay_ms * TIME_TO_DELAY;
    usleep((useconds_t)delay_ms * 1000);
}

int eventfd_read(int fd, eventfd_t *value) {
    maybe_delay();
    return read(fd, value, sizeof *value) == sizeof *value ? 0 : -1;
}

int pthread_cond_wait(pthread_cond_t *cond, pthread_mutex_t *mutex) {
    int (*real)(pthread_cond_t *, pthread_mutex_t *);
    *(void **)&real = dlsym(RTLD_NEXT, "pthread_cond_wait");
    int result = real(cond, mutex);
    pthread_mutex_unlock(mutex);
    maybe_delay();
    pthread_mutex_lock(mutex);
    return result;
}
