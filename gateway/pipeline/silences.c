#include "gateway/pipeline/silences.h"

#include "base/min_max.h"

#include <math.h>

#define AVERAGED_SILENCES 256
#define DEVIATIONS 24
/* Where tags are read more often than this, as at a door, depart_ms is taken as it is given. */
#define CROWDED_MEAN_MS 300
/* By chance, the longest of a batch is about eight means, and the limit must be about twenty. */
#define BATCH_SILENCES 2048
#define LONGEST_PERCENT 250

void silences_add(struct silences *silences, uint32_t silence_ms) {
    if (silences->count % BATCH_SILENCES == 0) {
        silences->earlier_longest_ms = silences->longest_ms;
        silences->longest_ms = 0;
    }
    silences->count++;
    silences->longest_ms = (uint32_t)max_i64(silences->longest_ms, silence_ms);

    float span = (float)min_i64(silences->count, AVERAGED_SILENCES);
    silences->mean_ms += ((float)silence_ms - silences->mean_ms) / span;
    float deviation_ms = fabsf((float)silence_ms - silences->mean_ms);
    silences->deviation_ms += (deviation_ms - silences->deviation_ms) / span;
}

int64_t silences_limit_ms(const struct silences *silences) {
    if (silences->mean_ms < CROWDED_MEAN_MS)
        return 0;
    int64_t longest_ms = max_i64(silences->longest_ms, silences->earlier_longest_ms);
    return min_i64((int64_t)(silences->mean_ms + DEVIATIONS * silences->deviation_ms),
                   longest_ms * LONGEST_PERCENT / 100);
}
