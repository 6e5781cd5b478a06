/* What a pallet's tags have in common, and whether another tag's reads are like theirs. Pure. */
#pragma once

#include "gateway/passes/trail.h"

#define PALLET_OFFSET_STEPS 25

/* The strays of a pass, as far as they are known. Zeroed, there are none. */
struct stray_counts {
    size_t tags;
    size_t by_antenna[MAX_ANTENNAS + 1];
};

void stray_counts_add(struct stray_counts *strays, const struct trail *trail);

struct pallet {
    size_t tags;
    struct trail trail; /* all their points, as one */
    int64_t first_ms;
    int64_t last_ms;
    double peak_dbm; /* the mean of one antenna's reads, when that was highest */

    /* The rest is for pallet_evidence. */
    antenna_set antennas;
    int floor_dbm;
    bool has_dbm;
    int64_t slot_ms;
    int64_t slot_count;
    struct pallet_cell *cells;
    double odd_reads_per_ms;
    double expected_reads[MAX_ANTENNAS + 1][PALLET_OFFSET_STEPS];
};

/* From one or more trails. `floor_dbm` is the faintest read of the pass. */
struct pallet *pallet_new(const struct trail *const *trails, size_t count, antenna_set antennas,
                          int floor_dbm);
void pallet_free(struct pallet *pallet);
/* The natural logarithm of how much likelier these reads are of a tag on it than of a stray. */
double pallet_evidence(const struct pallet *pallet, const struct trail *trail,
                       const struct stray_counts *strays);
