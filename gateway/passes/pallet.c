/* A pallet is described by how often and how strongly each antenna read its tags in each slot of
 * time. A tag on it follows that course, with an offset of its own in dB: a weaker tag is read less
 * strongly, and not at all where that takes it below the faintest read that the reader makes.
 *
 * A stray is read at any time, by the antennas that read the other strays, at a steady and usually
 * faint strength. The evidence for a tag is the ratio of the likelihoods of its reads under these
 * two descriptions. Reads that it should have had, and did not, count too. */
#include "gateway/passes/pallet.h"

#include "base/memory.h"

#include <math.h>
#include <stdlib.h>

#define SLOT_MS 200
#define MAX_SLOTS 256
#define SLOTS_AROUND 2
/* Standard deviations: of a read about the pallet's course, of a tag's offset, and of a stray. */
#define READ_DB 4.0
#define OFFSET_DB 5.0
#define STRAY_DB 3.5
#define OFFSET_STEP_DB 2
/* How gradually a tag stops being read as it nears the floor. */
#define FADE_OUT_DB 2
/* The shape of the gamma distribution of a tag's read rate on one antenna. */
#define RATE_SHAPE 3
/* The share of a pallet tag's reads that follow no course, as reflections do. */
#define ODD_SHARE 0.01
#define ODD_SPAN_DB 30
/* Most strays are read just above the floor, and the rest at any strength. */
#define STRAY_ABOVE_FLOOR_DB 3
#define STRAY_SPREAD_DB 4
#define NEAR_STRAY_SHARE 0.1

/* One antenna in one slot. */
struct pallet_cell {
    double reads_per_ms; /* of one tag */
    double dbm;
};

void stray_counts_add(struct stray_counts *strays, const struct trail *trail) {
    bool was_read[MAX_ANTENNAS + 1] = {0};
    for (size_t i = 0; i < trail->count; i++)
        was_read[trail->points[i].antenna] = true;
    for (int antenna = 1; antenna <= MAX_ANTENNAS; antenna++)
        strays->by_antenna[antenna] += was_read[antenna];
    strays->tags++;
}

/* lgamma() itself is not safe for threads. */
static double log_gamma(double x) {
    int sign;
    return lgamma_r(x, &sign);
}

static int by_time(const void *a, const void *b) {
    const struct trail_point *first = a, *second = b;
    return (first->at_ms > second->at_ms) - (first->at_ms < second->at_ms);
}

static size_t index_of(const struct pallet *pallet, int antenna, int64_t slot) {
    return (size_t)(antenna * pallet->slot_count + slot);
}

static struct pallet_cell cell_at(const struct pallet *pallet, const struct trail_point *point) {
    int64_t slot = (point->at_ms - pallet->first_ms) / pallet->slot_ms;
    if (slot < -SLOTS_AROUND || slot >= pallet->slot_count + SLOTS_AROUND)
        return (struct pallet_cell){0};
    slot = max_i64(0, min_i64(slot, pallet->slot_count - 1));
    return pallet->cells[index_of(pallet, point->antenna, slot)];
}

static double offset_of_step(int step) {
    return OFFSET_STEP_DB * (step - (PALLET_OFFSET_STEPS - 1) / 2.0);
}

/* The share of reads of that mean strength that are above the floor. */
static double share_read(const struct pallet *pallet, double dbm) {
    return pallet->has_dbm ? 1 / (1 + exp((pallet->floor_dbm - dbm) / FADE_OUT_DB)) : 1;
}

static void fill_cells(struct pallet *pallet) {
    double tags = (double)pallet->tags;
    int highest_antenna = 32 - __builtin_clz(pallet->antennas);
    size_t cell_count = index_of(pallet, highest_antenna + 1, 0);
    double *reads = memory_new(cell_count * sizeof *reads);
    double *dbm_sums = memory_new(cell_count * sizeof *dbm_sums);
    double all_reads = 0;
    for (size_t i = 0; i < pallet->trail.count; i++) {
        const struct trail_point *point = &pallet->trail.points[i];
        size_t index =
            index_of(pallet, point->antenna, (point->at_ms - pallet->first_ms) / pallet->slot_ms);
        reads[index] += point->reads;
        dbm_sums[index] += (double)point->reads * point->dbm;
        all_reads += point->reads;
    }
    pallet->odd_reads_per_ms = ODD_SHARE * all_reads / tags /
                               (double)(pallet->slot_count * pallet->slot_ms) /
                               __builtin_popcount(pallet->antennas);

    pallet->cells = memory_new(cell_count * sizeof *pallet->cells);
    pallet->peak_dbm = NO_DBM;
    for (int antenna = 1; antenna <= highest_antenna; antenna++) {
        for (int64_t slot = 0; slot < pallet->slot_count; slot++) {
            int64_t from = max_i64(slot - SLOTS_AROUND, 0);
            int64_t to = min_i64(slot + SLOTS_AROUND + 1, pallet->slot_count);
            double count = 0, dbm_sum = 0;
            for (int64_t i = from; i < to; i++) {
                count += reads[index_of(pallet, antenna, i)];
                dbm_sum += dbm_sums[index_of(pallet, antenna, i)];
            }
            if (count <= 0)
                continue;
            struct pallet_cell cell = {count / tags / (double)((to - from) * pallet->slot_ms),
                                       dbm_sum / count};
            pallet->cells[index_of(pallet, antenna, slot)] = cell;
            /* The mean of fewer reads is too noisy to be the peak. */
            if (count >= fmin(tags / 5, all_reads / 20))
                pallet->peak_dbm = fmax(pallet->peak_dbm, cell.dbm);
            double usual =
                cell.reads_per_ms * (double)pallet->slot_ms / share_read(pallet, cell.dbm);
            for (int step = 0; step < PALLET_OFFSET_STEPS; step++)
                pallet->expected_reads[antenna][step] +=
                    usual * share_read(pallet, cell.dbm + offset_of_step(step));
        }
    }
    free(dbm_sums);
    free(reads);
}

struct pallet *pallet_new(const struct trail *const *trails, size_t count, antenna_set antennas,
                          int floor_dbm) {
    struct pallet *pallet = memory_new(sizeof *pallet);
    pallet->antennas = antennas;
    pallet->tags = count;
    pallet->floor_dbm = floor_dbm;
    struct trail *pooled = &pallet->trail;
    size_t points = 0;
    for (size_t i = 0; i < count; i++)
        points += trails[i]->count;
    pooled->points = memory_resize(NULL, points, sizeof *pooled->points);
    for (size_t i = 0; i < count; i++) {
        for (size_t j = 0; j < trails[i]->count; j++) {
            pooled->points[pooled->count++] = trails[i]->points[j];
            pallet->has_dbm |= trails[i]->points[j].dbm != floor_dbm;
        }
    }
    qsort(pooled->points, points, sizeof *pooled->points, by_time);

    pallet->first_ms = pooled->points[0].at_ms;
    pallet->last_ms = pooled->points[points - 1].at_ms;
    pallet->slot_ms = max_i64(SLOT_MS, (pallet->last_ms - pallet->first_ms) / MAX_SLOTS);
    pallet->slot_count = (pallet->last_ms - pallet->first_ms) / pallet->slot_ms + 1;
    fill_cells(pallet);
    return pallet;
}

void pallet_free(struct pallet *pallet) {
    if (!pallet)
        return;
    trail_clear(&pallet->trail);
    free(pallet->cells);
    free(pallet);
}

static double normal_density(double deviation, double sigma) {
    return exp(-deviation * deviation / (2 * sigma * sigma)) / (sigma * sqrt(2 * M_PI));
}

/* The step nearest to the mean of the tag's differences from the pallet's course. */
static int likely_offset_step(const struct pallet *pallet, const struct trail *trail) {
    double sum = 0, count = READ_DB * READ_DB / (OFFSET_DB * OFFSET_DB);
    for (size_t i = 0; i < trail->count; i++) {
        struct pallet_cell cell = cell_at(pallet, &trail->points[i]);
        if (cell.reads_per_ms > 0) {
            sum += trail->points[i].dbm - cell.dbm;
            count++;
        }
    }
    long step = lrint((sum / count - offset_of_step(0)) / OFFSET_STEP_DB);
    return (int)max_i64(0, min_i64(step, PALLET_OFFSET_STEPS - 1));
}

static double log_likelihood_on_pallet(const struct pallet *pallet, const struct trail *trail,
                                       int step) {
    double offset_db = offset_of_step(step);
    double sum = -offset_db * offset_db / (2 * OFFSET_DB * OFFSET_DB);
    double reads[MAX_ANTENNAS + 1] = {0};
    for (size_t i = 0; i < trail->count; i++) {
        const struct trail_point *point = &trail->points[i];
        if (point->side == NO_SIDE)
            continue;
        struct pallet_cell cell = cell_at(pallet, point);
        double rate = pallet->odd_reads_per_ms, density = rate / ODD_SPAN_DB;
        if (cell.reads_per_ms > 0) {
            double usual = cell.reads_per_ms / share_read(pallet, cell.dbm);
            rate += usual * share_read(pallet, cell.dbm + offset_db);
            density += usual * normal_density(point->dbm - cell.dbm - offset_db, READ_DB);
        }
        sum += point->reads * log(rate) + (pallet->has_dbm ? log(density / rate) : 0);
        reads[point->antenna] += point->reads;
    }
    /* The negative binomial's term for each antenna's number of reads. */
    for (int antenna = 1; antenna <= MAX_ANTENNAS; antenna++)
        if (pallet->antennas & antenna_set_of(antenna))
            sum += log_gamma(RATE_SHAPE + reads[antenna]) - log_gamma(RATE_SHAPE) +
                   RATE_SHAPE * log(RATE_SHAPE) -
                   (RATE_SHAPE + reads[antenna]) *
                       log(RATE_SHAPE + pallet->expected_reads[antenna][step]);
    return sum;
}

static double log_likelihood_as_stray(const struct pallet *pallet, const struct trail *trail,
                                      const struct stray_counts *strays) {
    double sum = 0;
    struct {
        double points;
        double reads;
        double mean_dbm;
    } by_antenna[MAX_ANTENNAS + 1] = {0};
    for (size_t i = 0; i < trail->count; i++) {
        const struct trail_point *point = &trail->points[i];
        if (point->side == NO_SIDE)
            continue;
        double points = by_antenna[point->antenna].points++;
        double deviation = point->dbm - by_antenna[point->antenna].mean_dbm;
        by_antenna[point->antenna].mean_dbm += deviation / (points + 1);
        by_antenna[point->antenna].reads += point->reads;
        if (!pallet->has_dbm)
            continue;
        if (points > 0)
            sum += log(normal_density(deviation, STRAY_DB * sqrt(1 + 1 / points)) +
                       ODD_SHARE / ODD_SPAN_DB);
        else
            sum += log(NEAR_STRAY_SHARE / ODD_SPAN_DB +
                       normal_density(point->dbm - pallet->floor_dbm - STRAY_ABOVE_FLOOR_DB,
                                      STRAY_SPREAD_DB));
    }
    double span_ms = (double)(max_i64(pallet->last_ms, trail->points[trail->count - 1].at_ms) -
                              min_i64(pallet->first_ms, trail->points[0].at_ms) + pallet->slot_ms);
    for (int antenna = 1; antenna <= MAX_ANTENNAS; antenna++) {
        if (!(pallet->antennas & antenna_set_of(antenna)))
            continue;
        double share = ((double)strays->by_antenna[antenna] + 1) / ((double)strays->tags + 3);
        double reads = by_antenna[antenna].reads;
        /* Any number n of reads, with probability 1 / n(n + 1), each at any time. */
        sum += reads > 0 ? log(share / (reads * (reads + 1))) + log_gamma(reads + 1) -
                               reads * log(span_ms)
                         : log(1 - share);
    }
    return sum;
}

double pallet_evidence(const struct pallet *pallet, const struct trail *trail,
                       const struct stray_counts *strays) {
    int step = likely_offset_step(pallet, trail);
    double best = log_likelihood_on_pallet(pallet, trail, step);
    /* A weak tag's fainter reads are missing, so it may be weaker than it seems. */
    while (pallet->has_dbm && step-- > 0) {
        double next = log_likelihood_on_pallet(pallet, trail, step);
        if (next <= best)
            break;
        best = next;
    }
    return best - log_likelihood_as_stray(pallet, trail, strays);
}
