#include "readers/worker/greeting.h"

#include "readers/registry.h"
#include "readers/transport/tcp.h"
#include "readers/worker/baud_rates.h"

#include <stdlib.h>

/* Where nothing points to such a reader. Every other one is found this much later. */
#define UNEXPECTED_GREETING_MS 150

static bool may_greet(const struct reader *reader, const struct driver *driver) {
    return (driver->abilities & DRIVER_SPEAKS_FIRST) && reader_may_be(reader, driver);
}

static bool is_at_own_port(const struct reader *reader, const struct driver *driver) {
    struct tcp_address address;
    return tcp_parse(reader->config->port, &address, &(struct error){0}) == STATUS_OK &&
           strtol(address.service, NULL, 10) == driver->tcp_port;
}

void greeting_await(struct reader *reader, const struct driver *expected) {
    struct reader_bus *bus = reader->bus;
    for (const struct driver *const *driver = all_drivers; *driver; driver++) {
        if (!may_greet(reader, *driver) || bus->opening.spoke_first)
            continue;
        bool is_likely =
            bus->expects_greeting || *driver == expected || is_at_own_port(reader, *driver);
        int64_t until_ms = bus->opening.at_ms + (is_likely ? GREETING_MS : UNEXPECTED_GREETING_MS);
        /* The port is read once after the deadline, in case this thread was kept from running. */
        for (int64_t looked_ms = 0;
             looked_ms < min_i64(until_ms, reader->abort_at_ms) &&
             bus_scan_greeting(bus, *driver, &(struct frame){0}) == SCAN_NEED_MORE;) {
            looked_ms = clock_mono_ms();
            if (bus_receive(bus, min_i64(until_ms, reader->abort_at_ms), &(struct error){0}))
                return;
        }
    }
}

const struct driver *greeting_find(const struct reader *reader) {
    for (const struct driver *const *driver = all_drivers; *driver; driver++)
        if (may_greet(reader, *driver) &&
            bus_scan_greeting(reader->bus, *driver, &(struct frame){0}) == SCAN_FRAME)
            return *driver;
    return NULL;
}

enum status greeting_undo_probes(struct reader *reader, struct error *error) {
    struct reader_bus *bus = reader->bus;
    if (!bus->opening.spoke_first)
        return STATUS_OK;
    bus->expects_greeting = true;
    if (transport_scheme_of(reader->config->port) != PORT_LISTEN)
        return bus_open(bus, 0, reader->config->rts, error);
    error_set(error, STATUS_OFFLINE, "its greeting came late, so it has to dial again");
    return bus_fail(bus, error);
}
