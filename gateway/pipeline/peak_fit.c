#include "gateway/pipeline/peak_fit.h"

#include "base/memory.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* The top of a crossing is the reads this near to the strongest, up to a pause this long. The fit
 * adds the flanks, and so leaves out a runner who stops nearby and goes on being read. */
#define TOP_DB 12
#define TOP_PAUSE_MS 400
#define FLANK_MS 300
/* A read that is this much weaker has a tenth of the weight. */
#define TENTH_WEIGHT_DB 25.0
/* 256 over the golden ratio, which spreads the reads that are kept evenly over equal ones. */
#define TIE_BREAK_STEP 159
#define NO_READER_TIME INT64_MIN

/* A raw RSSI of one byte is taken to count decibels. Wider ones are vendors' codes. */
static int16_t strength_of(const struct tag_report *report) {
    if (report->has & HAS_RSSI_DBM)
        return report->rssi_dbm;
    bool is_byte = (report->has & HAS_RSSI_RAW) && (uint64_t)report->rssi_raw <= UINT8_MAX;
    return (int16_t)(is_byte ? report->rssi_raw : 0);
}

static int rank(struct peak_sample sample) {
    return sample.strength * (UINT8_MAX + 1) + sample.tie_break;
}

void peak_fit_add(struct peak_fit *fit, const struct tag_report *report) {
    struct peak_sample sample = {(uint32_t)report->time.mono_ms, strength_of(report),
                                 fit->next_tie_break,
                                 report->antenna <= MAX_ANTENNAS ? report->antenna : 0};
    fit->next_tie_break = (uint8_t)(fit->next_tie_break + TIE_BREAK_STEP);
    bool has_reader_time = report->has & HAS_READER_TIME;
    if (has_reader_time && !fit->reader_times_ms) {
        fit->reader_times_ms = memory_resize(NULL, PEAK_SAMPLES, sizeof *fit->reader_times_ms);
        for (size_t i = 0; i < fit->count; i++)
            fit->reader_times_ms[i] = NO_READER_TIME;
    }
    if (fit->count == PEAK_SAMPLES) {
        size_t weakest = 0;
        for (size_t i = 1; i < PEAK_SAMPLES; i++) {
            if (rank(fit->samples[i]) < rank(fit->samples[weakest]))
                weakest = i;
        }
        if (rank(sample) <= rank(fit->samples[weakest]))
            return;
        fit->count--;
        memmove(&fit->samples[weakest], &fit->samples[weakest + 1],
                (fit->count - weakest) * sizeof sample);
        if (fit->reader_times_ms)
            memmove(&fit->reader_times_ms[weakest], &fit->reader_times_ms[weakest + 1],
                    (fit->count - weakest) * sizeof *fit->reader_times_ms);
    }
    if (fit->reader_times_ms)
        fit->reader_times_ms[fit->count] =
            has_reader_time ? report->reader_time_ms : NO_READER_TIME;
    fit->samples[fit->count++] = sample;
}

void peak_fit_clear(struct peak_fit *fit) {
    free(fit->reader_times_ms);
    *fit = (struct peak_fit){0};
}

struct peak_sample peak_fit_strongest(const struct peak_fit *fit) {
    struct peak_sample strongest = fit->samples[0];
    for (size_t i = 1; i < fit->count; i++) {
        if (fit->samples[i].strength > strongest.strength)
            strongest = fit->samples[i];
    }
    return strongest;
}

size_t peak_fit_strongest_near(const struct peak_fit *fit, uint32_t time) {
    const struct peak_sample *best = fit->samples;
    for (const struct peak_sample *sample = best + 1; sample < fit->samples + fit->count;
         sample++) {
        bool is_nearer =
            llabs((int32_t)(sample->read_at - time)) < llabs((int32_t)(best->read_at - time));
        if (sample->strength > best->strength || (sample->strength == best->strength && is_nearer))
            best = sample;
    }
    return (size_t)(best - fit->samples);
}

bool peak_fit_reader_time(const struct peak_fit *fit, size_t sample, int64_t *reader_time_ms) {
    if (!fit->reader_times_ms || fit->reader_times_ms[sample] == NO_READER_TIME)
        return false;
    *reader_time_ms = fit->reader_times_ms[sample];
    return true;
}

/* A sample, relative to the strongest. */
struct fit_point {
    double ms;
    double db;
    double weight;
    uint8_t antenna;
};

/* Fills `points` with the top and its flanks, and returns how many those are. */
static size_t select_points(const struct peak_fit *fit, struct peak_sample strongest,
                            struct fit_point points[PEAK_SAMPLES]) {
    bool is_even = true;
    for (size_t i = 0; i < fit->count; i++) {
        const struct peak_sample *sample = &fit->samples[i];
        double db = sample->strength - strongest.strength;
        points[i] = (struct fit_point){(int32_t)(sample->read_at - strongest.read_at), db,
                                       pow(10, db / TENTH_WEIGHT_DB), sample->antenna};
        is_even &= sample->strength == strongest.strength;
    }
    if (is_even)
        return fit->count;

    double from_ms = 0;
    double until_ms = 0;
    for (size_t i = 0; i < fit->count; i++) {
        const struct fit_point *later = &points[i];
        const struct fit_point *earlier = &points[fit->count - 1 - i];
        if (later->db >= -TOP_DB && later->ms <= until_ms + TOP_PAUSE_MS)
            until_ms = fmax(until_ms, later->ms);
        if (earlier->db >= -TOP_DB && earlier->ms >= from_ms - TOP_PAUSE_MS)
            from_ms = fmin(from_ms, earlier->ms);
    }
    size_t count = 0;
    for (size_t i = 0; i < fit->count; i++) {
        if (points[i].ms >= from_ms - FLANK_MS && points[i].ms <= until_ms + FLANK_MS)
            points[count++] = points[i];
    }
    return count;
}

/* Weighted least squares of db = level[antenna] + slope * t + curve * t * t, where t counts from
 * `mean_ms`. Returns the vertex as such a t, or 0 where there is none. */
static double find_vertex(const struct fit_point *points, size_t count, double mean_ms) {
    struct {
        double weight, t, square, db;
    } sums[MAX_ANTENNAS + 1] = {0};
    size_t unknowns = 2;
    double weight = 0;
    double squares = 0;
    for (const struct fit_point *point = points; point < points + count; point++) {
        double t = point->ms - mean_ms;
        unknowns += sums[point->antenna].weight == 0;
        sums[point->antenna].weight += point->weight;
        sums[point->antenna].t += point->weight * t;
        sums[point->antenna].square += point->weight * t * t;
        sums[point->antenna].db += point->weight * point->db;
        weight += point->weight;
        squares += point->weight * t * t;
    }
    double variance = squares / weight;

    /* Taking each antenna's means away takes its level away. `t_t` starts as if one more read
     * showed no slope, which holds the vertex of few reads near their mean. */
    double t_t = variance, t_square = 0, square_square = 0, t_db = 0, square_db = 0;
    for (const struct fit_point *point = points; point < points + count; point++) {
        double antenna_weight = sums[point->antenna].weight;
        double t = point->ms - mean_ms;
        double square = t * t - sums[point->antenna].square / antenna_weight;
        double db = point->db - sums[point->antenna].db / antenna_weight;
        t -= sums[point->antenna].t / antenna_weight;
        t_t += point->weight * t * t;
        t_square += point->weight * t * square;
        square_square += point->weight * square * square;
        t_db += point->weight * t * db;
        square_db += point->weight * square * db;
    }
    /* Both lack the determinant, which is positive and cancels. */
    double slope = t_db * square_square - square_db * t_square;
    double curve = t_t * square_db - t_square * t_db;
    if (count < unknowns + 1 || curve >= 0)
        return 0;
    return fmax(-sqrt(variance), fmin(-slope / (2 * curve), sqrt(variance)));
}

uint32_t peak_fit_time(const struct peak_fit *fit) {
    struct peak_sample strongest = peak_fit_strongest(fit);
    struct fit_point points[PEAK_SAMPLES];
    size_t count = select_points(fit, strongest, points);
    double weight = 0, sum_ms = 0, first_ms = 0, last_ms = 0;
    for (size_t i = 0; i < count; i++) {
        weight += points[i].weight;
        sum_ms += points[i].weight * points[i].ms;
        first_ms = fmin(first_ms, points[i].ms);
        last_ms = fmax(last_ms, points[i].ms);
    }
    double peak_ms = sum_ms / weight + find_vertex(points, count, sum_ms / weight);
    return strongest.read_at + (uint32_t)lround(fmax(first_ms, fmin(peak_ms, last_ms)));
}
