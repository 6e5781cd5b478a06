/* The cost of lists_match, with nothing around it.
 *
 *     list_lookup TIDS SMALL_FILE SMALL_COUNT LARGE_FILE LARGE_COUNT
 *
 * The files have the tags that bench_lists.py numbers from 0, and TIDS is 1 if they have TIDs. For
 * hits and misses, among different tags and among a few, it prints a line: the median nanoseconds
 * with each list, and the median of their ratio in a turn. */
#include "base/log.h"
#include "base/text.h"
#include "gateway/lists/lists.h"

#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#define MOST_LOOKUPS 200000
#define LONGEST_TURN_NS 1e8
#define LOOKUPS_BETWEEN_CLOCKS 1000
#define TURNS 15
#define FEW_TAGS 50
#define ID_BYTES 12

struct ids {
    uint8_t epc[ID_BYTES];
    uint8_t tid[ID_BYTES];
};

static uint32_t next_random(void) {
    static uint64_t state = 1;
    state = state * UINT64_C(6364136223846793005) + UINT64_C(1442695040888963407);
    return (uint32_t)(state >> 33);
}

static struct ids ids_of(uint32_t number) {
    struct ids ids = {{0x30, 0x34, 0x25, 0x7B, 0xF7, 0x19, 0x4E, 0x40},
                      {0xE2, 0x80, 0x11, 0x60, 0x20, 0x00, 0x74, 0xCF}};
    for (size_t i = 0; i < sizeof number; i++)
        ids.epc[ID_BYTES - 1 - i] = ids.tid[ID_BYTES - 1 - i] = (uint8_t)(number >> 8 * i);
    return ids;
}

static double cpu_ns(void) {
    struct timespec now;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return (double)now.tv_sec * 1e9 + (double)now.tv_nsec;
}

static double turn_ns(struct lists *lists, const char *list, uint32_t count, bool has_tids,
                      bool hits, bool are_few) {
    static struct ids tags[MOST_LOOKUPS];
    for (size_t i = 0; i < MOST_LOOKUPS; i++) {
        if (are_few && i >= FEW_TAGS)
            tags[i] = tags[next_random() % FEW_TAGS];
        else
            tags[i] = ids_of(hits ? next_random() % count : count + next_random());
    }
    char name[LIST_ENTRY_NAME_SIZE];
    double start_ns = cpu_ns();
    size_t i = 0;
    for (; i < MOST_LOOKUPS; i++) {
        if (i % LOOKUPS_BETWEEN_CLOCKS == 0 && cpu_ns() - start_ns > LONGEST_TURN_NS)
            break;
        struct list_tag tag = {{tags[i].epc, ID_BYTES}, {tags[i].tid, has_tids ? ID_BYTES : 0}};
        if (lists_match(lists, list, tag, name) != (hits ? LIST_HAS_TAG : LIST_LACKS_TAG)) {
            fputs("a look-up gave the wrong answer\n", stderr);
            _Exit(1);
        }
    }
    return (cpu_ns() - start_ns) / (double)i;
}

static int compare_reals(const void *a, const void *b) {
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

static double median(double values[TURNS]) {
    qsort(values, TURNS, sizeof *values, compare_reals);
    return values[TURNS / 2];
}

int main(int argc, char **argv) {
    int64_t small_count;
    int64_t large_count;
    if (argc != 6 || !text_to_int(argv[3], &small_count) || !text_to_int(argv[5], &large_count))
        return 2;
    bool has_tids = text_equal(argv[1], "1");
    struct value *document = value_new_record();
    struct value *block = value_put(document, "lists", value_new_record());
    value_put_text(value_put(block, "small", value_new_record()), "file", argv[2]);
    value_put_text(value_put(block, "large", value_new_record()), "file", argv[4]);
    log_set_level(LOG_LEVEL_WARNING);
    struct lists *lists = lists_new(NULL, NULL, document);

    for (int kind = 0; kind < 4; kind++) {
        bool are_few = kind < 2;
        bool hits = kind % 2 == 0;
        double small[TURNS];
        double large[TURNS];
        double ratios[TURNS];
        for (size_t turn = 0; turn < TURNS; turn++) {
            small[turn] = turn_ns(lists, "small", (uint32_t)small_count, has_tids, hits, are_few);
            large[turn] = turn_ns(lists, "large", (uint32_t)large_count, has_tids, hits, are_few);
            ratios[turn] = large[turn] / small[turn];
        }
        printf("%s, %s\t%.0f\t%.0f\t%.2f\n", are_few ? "50 tags, repeated" : "all at random",
               hits ? "listed" : "not listed", median(small), median(large), median(ratios));
    }
    lists_free(lists);
    value_free(document);
    return 0;
}
