/* A crowded, fast pallet gives each tag a few reads, often on one side only. So tags are judged
 * together.
 *
 * Those that came near and do not stand still are grouped by when they were at the door, and then
 * by what their own trails say. The largest such group is the first guess at a pallet. Every tag
 * that is likelier to be on it than a stray, or than on a pallet at the next door, then joins it,
 * and the guess is made again. Only tags that came near shape a guess, or it would drift towards a
 * neighbouring door's pallet. At the end all its tags get the pallet's direction. The tags that are
 * left may make further pallets. A tag on none keeps a direction that its own trail puts beyond
 * doubt. */
#include "gateway/passes/crossing.h"

#include "base/memory.h"
#include "gateway/passes/direction.h"

#include <math.h>
#include <stdlib.h>

#define GROUP_GAP_MS 2000
#define MOST_PALLETS_AT_ONCE 4
#define LEAST_NEIGHBOUR_TAGS 8
#define GUESSES 3
#define OVERLAP_MS 1000
/* A tag that was around so long before most of a pallet's is taken to be parked. */
#define PARKED_BEFORE_MS 6000
/* Evidence, as pallet_evidence gives it: for a tag that came near, against one that stands still
 * or is parked, and against any, since a stray that is counted does more harm than one left out. */
#define NEAR_EVIDENCE 2
#define STILL_EVIDENCE 3
#define PARKED_EVIDENCE 30
#define DOUBT_EVIDENCE 1.25
/* The strays that make a neighbour are bound to fit it, so it must explain a tag clearly better. */
#define OWN_DOOR_EVIDENCE 1
#define SURE_STRAY_EVIDENCE (-1)
/* A few tags beside a larger pallet may be its own, with trails that mislead by chance. They need
 * FIRM_POINTS each on both sides to have gone another way. */
#define FEW_SHARE 0.25

struct candidate {
    struct door_tag *tag;
    enum crossing own; /* by its trail alone */
    bool stands_still;
    bool may_lead; /* it came near, moves, and is on no pallet yet */
    int64_t at_door_ms;
    double evidence;
    bool is_on_guess;
    bool is_placed; /* on an earlier pallet */
};

struct judging {
    const struct door_pass *pass;
    struct candidate *candidates; /* one for each tag; those that may lead come first, by time */
    int floor_dbm;
};

struct guess {
    struct pallet *pallet; /* NULL if it has no tags */
    enum side came_from;
    int64_t around_since_ms;
};

/* The first pallet that moved at the door at that time. */
struct leading_pallet {
    size_t tags;
    enum side turned_back_to; /* or NO_SIDE */
};

static int by_time(const void *a, const void *b) {
    int64_t first = *(const int64_t *)a, second = *(const int64_t *)b;
    return (first > second) - (first < second);
}

static int by_time_at_door(const void *a, const void *b) {
    return by_time(&((const struct candidate *)a)->at_door_ms,
                   &((const struct candidate *)b)->at_door_ms);
}

static struct guess make_guess(const struct judging *judging, bool from_near_tags) {
    const struct door_pass *pass = judging->pass;
    const struct trail **trails = memory_resize(NULL, pass->count, sizeof(void *));
    int64_t *times = memory_resize(NULL, pass->count, sizeof *times);
    size_t count = 0, from[NO_SIDE + 1] = {0};
    for (size_t i = 0; i < pass->count; i++) {
        const struct door_tag *tag = judging->candidates[i].tag;
        if (!judging->candidates[i].is_on_guess || (from_near_tags && !tag->has_come_near))
            continue;
        trails[count] = &tag->trail;
        times[count++] = tag->around_since_ms;
        from[tag->came_from]++;
    }
    struct guess guess = {.came_from = 2 * from[OUTSIDE] > count  ? OUTSIDE
                                       : 2 * from[INSIDE] > count ? INSIDE
                                                                  : NO_SIDE};
    if (count > 0) {
        const antenna_set *sides = pass->config->sides;
        guess.pallet =
            pallet_new(trails, count, sides[OUTSIDE] | sides[INSIDE], judging->floor_dbm);
        qsort(times, count, sizeof *times, by_time);
        guess.around_since_ms = times[count / 2];
    }
    free(times);
    free(trails);
    return guess;
}

static bool was_parked(const struct guess *guess, const struct door_tag *tag) {
    return tag->around_since_ms < guess->around_since_ms - PARKED_BEFORE_MS;
}

static bool is_read_meanwhile(const struct guess *guess, const struct door_tag *tag) {
    return tag->trail.points[0].at_ms <= guess->pallet->last_ms + OVERLAP_MS &&
           tag->trail.points[tag->trail.count - 1].at_ms >= guess->pallet->first_ms - OVERLAP_MS;
}

/* The strays as a pallet at the next door. NULL if they are too few, or too near for that. */
static struct pallet *new_neighbour(const struct judging *judging, const struct trail **trails,
                                    size_t count) {
    if (count < LEAST_NEIGHBOUR_TAGS)
        return NULL;
    const struct pass_config *config = judging->pass->config;
    struct pallet *pallet = pallet_new(
        trails, count, config->sides[OUTSIDE] | config->sides[INSIDE], judging->floor_dbm);
    if (!pallet_is_at_this_door(pallet, config))
        return pallet;
    pallet_free(pallet);
    return NULL;
}

/* After the first time, the more strays were found, the more a doubtful tag is taken for one. */
static void choose_tags(const struct judging *judging, const struct guess *guess, bool is_first) {
    struct stray_counts strays = {0};
    const struct trail **stray_trails = memory_resize(NULL, judging->pass->count, sizeof(void *));
    size_t members = 0;
    for (size_t i = 0; i < judging->pass->count && !is_first; i++) {
        const struct candidate *candidate = &judging->candidates[i];
        if (candidate->is_on_guess)
            members++;
        else if (candidate->evidence < SURE_STRAY_EVIDENCE && !was_parked(guess, candidate->tag) &&
                 is_read_meanwhile(guess, candidate->tag)) {
            stray_trails[strays.tags] = &candidate->tag->trail;
            stray_counts_add(&strays, &candidate->tag->trail);
        }
    }
    struct pallet *neighbour = new_neighbour(judging, stray_trails, strays.tags);
    free(stray_trails);
    double odds =
        is_first ? 0 : log((double)(members + 1) / (double)(strays.tags + 1)) - DOUBT_EVIDENCE;

    for (size_t i = 0; i < judging->pass->count; i++) {
        struct candidate *candidate = &judging->candidates[i];
        const struct door_tag *tag = candidate->tag;
        bool is_parked =
            was_parked(guess, tag) && !(tag->has_come_near && candidate->own != CROSSING_STAYED);
        bool may_join = !candidate->is_placed && is_read_meanwhile(guess, tag) &&
                        (tag->has_come_near || !is_parked);
        candidate->evidence =
            may_join ? pallet_evidence(guess->pallet, &tag->trail, &strays) : -INFINITY;
        if (may_join && neighbour)
            candidate->evidence -=
                fmax(0, pallet_evidence(neighbour, &tag->trail, &strays) - OWN_DOOR_EVIDENCE);
        candidate->is_on_guess =
            candidate->evidence + odds + NEAR_EVIDENCE * tag->has_come_near >
            STILL_EVIDENCE * candidate->stands_still + PARKED_EVIDENCE * is_parked;
    }
    pallet_free(neighbour);
}

/* Takes the largest group in that range as the first guess. False if no tag is left to lead. */
static bool choose_leaders(const struct judging *judging, size_t first, size_t end) {
    struct candidate *candidates = judging->candidates;
    size_t counts[CROSSING_UNKNOWN] = {0};
    for (size_t i = first; i < end; i++)
        counts[candidates[i].own] += candidates[i].may_lead;
    enum crossing largest = counts[CROSSING_IN] > counts[CROSSING_OUT] ? CROSSING_IN : CROSSING_OUT;
    /* Many tags of a pallet that crosses are read on one side only. */
    if (counts[CROSSING_STAYED] > 2 * counts[largest])
        largest = CROSSING_STAYED;
    for (size_t i = 0; i < judging->pass->count; i++) {
        struct candidate *candidate = &candidates[i];
        candidate->is_on_guess =
            i >= first && i < end && candidate->may_lead && candidate->own == largest;
    }
    return counts[largest] > 0;
}

static void place_tags(const struct judging *judging, const struct guess *guess,
                       struct leading_pallet *leading) {
    const struct door_pass *pass = judging->pass;
    const struct pallet *pallet = guess->pallet;
    enum crossing crossing = direction_of_pallet(pallet, guess->came_from, pass);
    enum side last = trail_last_side(&pallet->trail);
    bool is_few = (double)pallet->tags < FEW_SHARE * (double)leading->tags;
    size_t fewer_points = min_size(trail_whole(&pallet->trail, OUTSIDE).points,
                                   trail_whole(&pallet->trail, INSIDE).points);
    bool has_trigger = pass->config->has_trigger;
    /* When a trigger starts the reading, the front of a pallet that turns back is across already,
     * and seems to come from there. */
    if (crossing != CROSSING_NONE && last != NO_SIDE && last == leading->turned_back_to &&
        (is_few || has_trigger))
        crossing = CROSSING_TURNED_BACK;
    else if (is_few && fewer_points < FIRM_POINTS * pallet->tags)
        crossing = CROSSING_NONE;
    if (leading->tags == 0 && crossing != CROSSING_NONE) {
        bool has_turned =
            crossing == CROSSING_TURNED_BACK || (crossing == CROSSING_STAYED && has_trigger);
        *leading = (struct leading_pallet){pallet->tags, has_turned ? last : NO_SIDE};
    }

    bool has_gone = crossing != CROSSING_NONE && pallet_has_left(pallet, ANY_SIDE, pass);
    for (size_t i = 0; i < pass->count; i++) {
        struct candidate *candidate = &judging->candidates[i];
        if (!candidate->is_on_guess)
            continue;
        candidate->tag->crossing = crossing;
        candidate->tag->has_gone = has_gone;
        candidate->is_placed = true;
        candidate->may_lead = false;
    }
}

static void find_pallets(const struct judging *judging, size_t first, size_t end) {
    struct leading_pallet leading = {.turned_back_to = NO_SIDE};
    for (int tries = 0; tries < MOST_PALLETS_AT_ONCE && choose_leaders(judging, first, end);
         tries++) {
        struct guess guess = make_guess(judging, true);
        for (int i = 1; i <= GUESSES && guess.pallet; i++) {
            choose_tags(judging, &guess, i == 1);
            pallet_free(guess.pallet);
            guess = make_guess(judging, i < GUESSES);
        }
        if (guess.pallet) {
            place_tags(judging, &guess, &leading);
            pallet_free(guess.pallet);
        }
    }
}

void crossing_judge(const struct door_pass *pass) {
    struct candidate *candidates = memory_new((pass->count + 1) * sizeof *candidates);
    struct judging judging = {pass, candidates, .floor_dbm = INT8_MAX};
    size_t leaders = 0;
    for (size_t i = 0; i < pass->count; i++) {
        struct door_tag *tag = pass->tags[i];
        tag->crossing = CROSSING_NONE;
        for (size_t j = 0; j < tag->trail.count; j++)
            judging.floor_dbm = (int)min_i64(judging.floor_dbm, tag->trail.points[j].dbm);
        struct candidate *candidate = &candidates[i];
        *candidate = (struct candidate){tag, direction_of_tag(tag), .at_door_ms = NEVER};
        candidate->stands_still = candidate->own == CROSSING_STAYED &&
                                  trail_stands_still(&tag->trail, pass->began_ms, pass->ended_ms);
        candidate->may_lead = tag->has_come_near && !candidate->stands_still;
        if (candidate->may_lead) {
            candidate->at_door_ms = trail_time_of_share(&tag->trail, ANY_SIDE, 0.5);
            leaders++;
        }
    }
    qsort(candidates, pass->count, sizeof *candidates, by_time_at_door);

    for (size_t first = 0, end = 1; first < leaders; first = end++) {
        while (end < leaders &&
               candidates[end].at_door_ms - candidates[end - 1].at_door_ms < GROUP_GAP_MS)
            end++;
        find_pallets(&judging, first, end);
    }
    bool has_any_turned = false;
    for (size_t i = 0; i < leaders; i++)
        has_any_turned |= candidates[i].tag->crossing == CROSSING_TURNED_BACK ||
                          candidates[i].tag->crossing == CROSSING_STAYED;
    for (size_t i = 0; i < leaders && !has_any_turned; i++)
        if (!candidates[i].is_placed)
            candidates[i].tag->crossing =
                direction_beyond_doubt(&candidates[i].tag->trail, 1, pass->config);
    free(candidates);
}
