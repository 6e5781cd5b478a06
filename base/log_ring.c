/* Debug lines have a ring of their own, so that a flood of them cannot push out the fault that they
 * were turned on for. Each ring is bounded in lines and in bytes. */
#include "base/log_ring.h"

#include "base/text.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#define RING_BYTES 131072

struct kept_line {
    uint64_t number; /* in the order of both rings together */
    enum log_level level;
    char *text;
};

struct line_ring {
    struct kept_line lines[LOG_RING_LINES];
    size_t oldest;
    size_t count;
    size_t bytes;
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static bool is_started;
static uint64_t lines_added;
static struct line_ring debug_ring;
static struct line_ring main_ring;

static struct kept_line *line_at(struct line_ring *ring, size_t index) {
    return &ring->lines[(ring->oldest + index) % LOG_RING_LINES];
}

void log_ring_start(void) {
    pthread_mutex_lock(&lock);
    is_started = true;
    pthread_mutex_unlock(&lock);
}

void log_ring_add(enum log_level level, const char *line) {
    struct line_ring *ring = level == LOG_LEVEL_DEBUG ? &debug_ring : &main_ring;
    pthread_mutex_lock(&lock);
    if (is_started) {
        ring->bytes += strlen(line);
        while (ring->count == LOG_RING_LINES || (ring->count > 0 && ring->bytes > RING_BYTES)) {
            ring->bytes -= strlen(line_at(ring, 0)->text);
            free(line_at(ring, 0)->text);
            ring->oldest = (ring->oldest + 1) % LOG_RING_LINES;
            ring->count--;
        }
        *line_at(ring, ring->count++) = (struct kept_line){++lines_added, level, text_copy(line)};
    }
    pthread_mutex_unlock(&lock);
}

struct value *log_ring_lines(enum log_level lowest, size_t count) {
    const char *newest_first[LOG_RING_LINES];
    size_t found = 0;
    pthread_mutex_lock(&lock);
    size_t main_left = main_ring.count;
    size_t debug_left = debug_ring.count;
    while (found < count && found < LOG_RING_LINES && main_left + debug_left > 0) {
        bool is_debug =
            main_left == 0 || (debug_left > 0 && line_at(&debug_ring, debug_left - 1)->number >
                                                     line_at(&main_ring, main_left - 1)->number);
        const struct kept_line *line =
            is_debug ? line_at(&debug_ring, --debug_left) : line_at(&main_ring, --main_left);
        if (line->level >= lowest)
            newest_first[found++] = line->text;
    }
    struct value *lines = value_new_list();
    while (found > 0)
        value_append(lines, value_new_text(newest_first[--found]));
    pthread_mutex_unlock(&lock);
    return lines;
}
