#include "base/clock.h"

#include <ctype.h>
#include <limits.h>
#include <string.h>
#include <time.h>

#define DAY_MS INT64_C(86400000)
/* Dates are counted in 400-year eras from 1 March of year 0, so that leap days come last. */
#define DAYS_IN_ERA 146097
#define DAYS_BEFORE_1970 719468

static int64_t read_us(clockid_t clock) {
    struct timespec now;
    clock_gettime(clock, &now);
    return (int64_t)now.tv_sec * 1000000 + now.tv_nsec / 1000;
}

int64_t clock_mono_us(void) {
    return read_us(CLOCK_MONOTONIC);
}

int64_t clock_mono_ms(void) {
    return clock_mono_us() / 1000;
}

int64_t clock_wall_ms(void) {
    return read_us(CLOCK_REALTIME) / 1000;
}

struct stamp clock_now(void) {
    return (struct stamp){.wall_ms = clock_wall_ms(), .mono_ms = clock_mono_ms()};
}

int clock_timeout_ms(int64_t deadline_ms) {
    if (deadline_ms == NEVER)
        return -1;
    int64_t left = deadline_ms - clock_mono_ms();
    return left < 0 ? 0 : (int)min_i64(left, INT_MAX);
}

static int days_before_year(int year_of_era) {
    return 365 * year_of_era + year_of_era / 4 - year_of_era / 100;
}

static int days_before_month(int months_from_march) {
    return (153 * months_from_march + 2) / 5;
}

static void put_digits(char *out, int value, int count) {
    for (; count > 0; count--, value /= 10)
        out[count - 1] = (char)('0' + value % 10);
}

void clock_format(int64_t wall_ms, char out[TIME_TEXT_SIZE]) {
    wall_ms = wall_ms < 0 ? 0 : min_i64(wall_ms, LAST_MS_OF_9999);
    int ms = (int)(wall_ms % DAY_MS);
    int days = (int)(wall_ms / DAY_MS) + DAYS_BEFORE_1970;
    int day_of_era = days % DAYS_IN_ERA;
    int year = (day_of_era - day_of_era / 1460 + day_of_era / 36524 - day_of_era / 146096) / 365;
    int day_of_year = day_of_era - days_before_year(year);
    int month = (5 * day_of_year + 2) / 153;

    memcpy(out, "0000-00-00T00:00:00.000Z", TIME_TEXT_SIZE);
    put_digits(out, days / DAYS_IN_ERA * 400 + year + (month >= 10), 4);
    put_digits(out + 5, (month + 2) % 12 + 1, 2);
    put_digits(out + 8, day_of_year - days_before_month(month) + 1, 2);
    put_digits(out + 11, ms / 3600000, 2);
    put_digits(out + 14, ms / 60000 % 60, 2);
    put_digits(out + 17, ms / 1000 % 60, 2);
    put_digits(out + 20, ms % 1000, 3);
}

/* Reads `count` digits in a range, then one of `ends` unless that is empty. */
static bool take_number(const char **text, int count, int min, int max, const char *ends,
                        int *number) {
    *number = 0;
    for (; count > 0; count--, (*text)++) {
        if (!isdigit((unsigned char)**text))
            return false;
        *number = *number * 10 + (**text - '0');
    }
    if (*ends && (!**text || !strchr(ends, *(*text)++)))
        return false;
    return *number >= min && *number <= max;
}

static int take_fraction_ms(const char **text) {
    int ms = 0;
    if (**text != '.')
        return 0;
    for (int weight = 100; isdigit((unsigned char)*++*text); weight /= 10)
        ms += weight * (**text - '0');
    return ms;
}

static bool parse_offset(const char *text, int *minutes) {
    *minutes = 0;
    if (*text == 'Z' || *text == 'z')
        return text[1] == '\0';
    char sign = *text++;
    int hours = 0;
    if ((sign != '+' && sign != '-') || !take_number(&text, 2, 0, 23, ":", &hours) ||
        !take_number(&text, 2, 0, 59, "", minutes))
        return false;
    *minutes = (sign == '-' ? -1 : 1) * (hours * 60 + *minutes);
    return *text == '\0';
}

bool clock_parse(const char *text, int64_t *wall_ms) {
    int year, month, day, hour, minute, second, offset_minutes;
    if (!take_number(&text, 4, 1, 9999, "-", &year) || !take_number(&text, 2, 1, 12, "-", &month) ||
        !take_number(&text, 2, 1, 31, "Tt ", &day) || !take_number(&text, 2, 0, 23, ":", &hour) ||
        !take_number(&text, 2, 0, 59, ":", &minute) || !take_number(&text, 2, 0, 60, "", &second))
        return false;
    int ms = take_fraction_ms(&text);
    if (!parse_offset(text, &offset_minutes))
        return false;
    year -= month <= 2;
    int64_t days = year / 400 * DAYS_IN_ERA + days_before_year(year % 400) +
                   days_before_month((month + 9) % 12) + day - 1 - DAYS_BEFORE_1970;
    *wall_ms = days * DAY_MS + ((hour * 60 + minute - offset_minutes) * 60 + second) * 1000 + ms;
    return true;
}

void clock_cond_init(pthread_cond_t *cond) {
    pthread_condattr_t attributes;
    pthread_condattr_init(&attributes);
    pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
    pthread_cond_init(cond, &attributes);
    pthread_condattr_destroy(&attributes);
}

bool clock_cond_wait(pthread_cond_t *cond, pthread_mutex_t *mutex, int64_t deadline_ms) {
    if (deadline_ms == NEVER)
        return pthread_cond_wait(cond, mutex) == 0;
    struct timespec until = {.tv_sec = (time_t)(deadline_ms / 1000),
                             .tv_nsec = (long)(deadline_ms % 1000) * 1000000};
    return pthread_cond_timedwait(cond, mutex, &until) == 0;
}
