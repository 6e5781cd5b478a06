/* How long a tag that stays can go unread on one antenna. Pure.
 *
 * In a crowd each tag is read only in some rounds, by chance, and sooner or later one misses them
 * all for depart_ms. So the antenna learns from the silences that did end with a read. If they are
 * chance, one in 100 million lasts longer than their mean and 24 mean deviations. That is far too
 * long for silences that are uneven by rule, as where a reader dwells on one antenna after another,
 * so it is cut to a multiple of the longest that was seen lately. */
#pragma once

#include <stdint.h>

/* Starts zeroed. */
struct silences {
    float mean_ms;
    float deviation_ms;
    uint32_t longest_ms; /* of the batch that is being counted */
    uint32_t earlier_longest_ms;
    int64_t count;
};

void silences_add(struct silences *silences, uint32_t silence_ms);
/* The longest silence that chance explains; 0 where there is no crowd. */
int64_t silences_limit_ms(const struct silences *silences);
