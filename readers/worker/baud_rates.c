#include "readers/worker/baud_rates.h"

#include "readers/registry.h"

bool reader_may_be(const struct reader *reader, const struct driver *driver) {
    const struct reader_config *config = reader->config;
    if (config->driver)
        return driver == config->driver;
    return (driver->transports & transport_kind_of(config->port)) &&
           (config->address == NO_ADDRESS || driver->addressing.used);
}

bool rates_include(const struct driver *driver, int baud, enum rates which) {
    for (const int *rate = driver->bauds; rate && *rate && which != ANY_RATE; rate++)
        if (*rate == baud)
            return rate != driver->bauds;
    return which == ANY_RATE;
}

bool rates_are_fixed(const struct reader *reader) {
    return reader->config->baud || transport_kind_of(reader->config->port) == TRANSPORT_TCP ||
           reader->bus->is_shared;
}

/* 0 past the end of its list. */
static int rate_at(const struct driver *driver, size_t rank) {
    const int *rate = driver->bauds;
    for (; rate && *rate && rank; rank--)
        rate++;
    return rate ? *rate : 0;
}

/* Each driver has its likeliest rates first, so their lists are taken in turns. */
size_t rates_list(const struct reader *reader, enum rates which, int rates[MAX_RATES]) {
    size_t count = 0;
    for (size_t rank = 0; rank < MAX_RATES; rank++) {
        for (const struct driver *const *driver = all_drivers; *driver; driver++) {
            int rate = rate_at(*driver, rank);
            bool is_due =
                rate && reader_may_be(reader, *driver) && rates_include(*driver, rate, which);
            for (size_t i = 0; i < count; i++)
                is_due &= rates[i] != rate;
            if (is_due && count < MAX_RATES)
                rates[count++] = rate;
        }
    }
    return count;
}

int rates_best_to_listen_at(const struct reader *reader) {
    int rates[MAX_RATES];
    size_t count = rates_are_fixed(reader) ? 0 : rates_list(reader, ANY_RATE, rates);
    int best = reader->bus->transport.baud;
    int64_t oldest_ms = NEVER;
    for (size_t i = 0; i < count; i++) {
        int64_t burst_ms = recording_last_burst_ms(&reader->bus->recording, rates[i]);
        if (burst_ms < oldest_ms) {
            oldest_ms = burst_ms;
            best = rates[i];
        }
    }
    return best;
}
