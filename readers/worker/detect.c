#include "readers/worker/detect.h"

#include "readers/registry.h"

#include <stdlib.h>

#define LISTEN_MS 40
/* Also the pause that makes a reader of another protocol drop our bytes as a partial frame. */
#define QUICK_PROBE_MS 150
#define PATIENT_PROBE_MS 400
#define EXPECTED_PROBE_MS 1000
/* A dead reader keeps the others on its bus waiting this long. */
#define BUS_PROBE_MS 250
#define MAX_RATES 32

int detect_first_baud(const struct reader_config *config) {
    return config->baud ? config->baud
                        : driver_factory_baud(config->driver ? config->driver : all_drivers[0]);
}

enum status detect_probe(struct reader *reader, const struct driver *driver, int address,
                         int probe_ms, struct error *error) {
    struct reader_bus *bus = reader->bus;
    const struct addressing *addressing = &driver->addressing;
    bool asks_all = address == NO_ADDRESS;
    struct reader_identity identity = {0};
    reader_use_driver(reader, driver);
    reader->address = !addressing->used ? NO_ADDRESS
                      : asks_all        ? addressing->public_address
                                        : address;
    reader->reply_address = NO_ADDRESS;
    reader->probe_ms = probe_ms;
    int64_t start_ms = clock_mono_ms();
    enum status status = driver->identify(reader, &identity, error);
    reader->answer_ms = (int)(clock_mono_ms() - start_ms);
    reader->ignores_extras = false;
    reader->probe_ms = 0;
    bus->echoes |= bus->framer.saw_echo;
    bus->framer.echo.size = 0;
    if (status)
        return status;
    reader->identity = identity;
    if (addressing->used && asks_all && reader->reply_address != NO_ADDRESS)
        reader->address = reader->reply_address;
    return STATUS_OK;
}

struct detection {
    struct reader *reader;
    const struct reader_config *config;
    int probe_ms;
    int answering_address; /* of something that answered, though not as the driver tried */
    struct error failure;  /* the most telling failure so far */
    bool is_over;
};

/* Returns whether detection is over: the reader is found, or the connection is gone. */
static bool try_one(struct detection *detection, const struct driver *driver, int baud, int address,
                    int probe_ms) {
    struct error error = {0};
    if (detection->is_over)
        return true;
    enum status status = bus_set_baud(detection->reader->bus, baud, &error);
    if (!status)
        status = detect_probe(detection->reader, driver, address, probe_ms, &error);
    error.code = status;
    if (status != STATUS_TIMEOUT)
        detection->failure = error;
    if (status == STATUS_UNSUPPORTED)
        detection->answering_address = detection->reader->reply_address;
    detection->is_over = status == STATUS_OK || status == STATUS_OFFLINE ||
                         (status != STATUS_TIMEOUT && detection->config->driver);
    return detection->is_over;
}

static void try_known(struct detection *detection, const struct driver *driver,
                      const struct detect_hints *hints) {
    const struct reader_config *config = detection->config;
    int probe_ms = detection->reader->bus->is_shared ? BUS_PROBE_MS : EXPECTED_PROBE_MS;
    struct link tried[MAX_HINTED_LINKS + 1];
    for (size_t i = 0; i <= hints->link_count; i++) {
        struct link guess = {0, NO_ADDRESS};
        if (i < hints->link_count)
            guess = hints->links[i];
        if (!guess.baud || detection->reader->bus->transport.kind == TRANSPORT_TCP ||
            detection->reader->bus->is_shared)
            guess.baud = config->baud ? config->baud : driver_factory_baud(driver);
        if (guess.address == NO_ADDRESS)
            guess.address = config->address;
        bool is_repeat = false;
        for (size_t j = 0; j < i; j++)
            is_repeat |= tried[j].baud == guess.baud && tried[j].address == guess.address;
        tried[i] = guess;
        if (!is_repeat)
            try_one(detection, driver, guess.baud, guess.address, probe_ms);
    }
}

static void ignore_tag(void *context, struct tag_report *report) {
    (void)context;
    (void)report;
}

/* How many of the bytes make sense as this driver's frames. */
static size_t bytes_understood(const struct driver *driver, struct bytes heard) {
    struct framer framer = {0};
    struct frame_counts counts = {0};
    void *state = driver_state_new(driver, NULL);
    framer_feed(&framer, heard);
    for (struct frame frame; framer_next(&framer, driver, state, true, &frame, &counts);)
        if (driver->decode(state, &frame, &(struct sink){.tag = ignore_tag}) == FRAME_MALFORMED)
            framer_reject(&framer, &counts);
    free(state);
    framer_free(&framer);
    return heard.size - (size_t)counts.junk_bytes;
}

/* The driver whose frames a reader is already sending at this rate, or NULL. */
static const struct driver *listen_at(struct detection *detection, int baud) {
    struct reader_bus *bus = detection->reader->bus;
    struct error error;
    int64_t until_ms = clock_mono_ms() + LISTEN_MS;
    enum status status = bus_set_baud(bus, baud, &error);
    while (!status && clock_mono_ms() < until_ms)
        status = bus_receive(bus, until_ms, &error);
    const struct driver *best = NULL;
    size_t most = 0;
    for (const struct driver *const *driver = all_drivers; *driver; driver++) {
        size_t understood = bytes_understood(*driver, buffer_bytes(&bus->framer.input));
        if (understood > most) {
            most = understood;
            best = *driver;
        }
    }
    return best;
}

enum rates {
    FACTORY_RATE,
    OTHER_RATES,
    ANY_RATE,
};

static bool has_rate(const struct driver *driver, int baud, enum rates which) {
    for (const int *rate = driver->bauds; rate && *rate && which != ANY_RATE; rate++)
        if (*rate == baud)
            return (rate == driver->bauds) == (which == FACTORY_RATE);
    return which == ANY_RATE;
}

static bool may_be(const struct detection *detection, const struct driver *driver) {
    const struct reader_config *config = detection->config;
    if (config->driver)
        return driver == config->driver;
    return (driver->transports & detection->reader->bus->transport.kind) &&
           (config->address == NO_ADDRESS || driver->addressing.used);
}

static void try_rate(struct detection *detection, int baud, enum rates which) {
    int address = detection->config->address;
    const struct driver *heard = detection->config->driver ? NULL : listen_at(detection, baud);
    if (heard && may_be(detection, heard))
        try_one(detection, heard, baud, address, PATIENT_PROBE_MS);
    detection->answering_address = NO_ADDRESS;
    for (const struct driver *const *driver = all_drivers; *driver; driver++) {
        if (!may_be(detection, *driver) || !has_rate(*driver, baud, which))
            continue;
        try_one(detection, *driver, baud, address, detection->probe_ms);
        if (address == NO_ADDRESS && detection->answering_address != NO_ADDRESS)
            try_one(detection, *driver, baud, detection->answering_address, detection->probe_ms);
    }
}

/* 0 past the end of its list. */
static int rate_at(const struct driver *driver, size_t rank) {
    const int *rate = driver->bauds;
    for (; rate && *rate && rank; rank--)
        rate++;
    return rate ? *rate : 0;
}

/* Each list has its likeliest rates first, so the lists are taken in turns. */
static void try_rates(struct detection *detection, enum rates which) {
    int tried[MAX_RATES] = {0};
    size_t count = 0;
    for (size_t rank = 0; rank < MAX_RATES; rank++) {
        for (const struct driver *const *driver = all_drivers; *driver; driver++) {
            int rate = rate_at(*driver, rank);
            bool is_due = may_be(detection, *driver) && has_rate(*driver, rate, which);
            for (size_t i = 0; i < count; i++)
                is_due &= tried[i] != rate;
            if (is_due && count < MAX_RATES && !detection->is_over)
                try_rate(detection, tried[count++] = rate, which);
        }
    }
}

/* Bytes that answered no probe may be the late answers to one, which is then given more time. */
static void try_every_driver(struct detection *detection, bool rate_is_fixed) {
    const struct reader_bus *bus = detection->reader->bus;
    int64_t heard_ms = bus->arrived.mono_ms;
    while (!detection->is_over) {
        if (rate_is_fixed)
            try_rate(detection, detection->config->baud, ANY_RATE);
        else
            try_rates(detection, FACTORY_RATE);
        if (detection->probe_ms == PATIENT_PROBE_MS || bus->arrived.mono_ms == heard_ms)
            return;
        detection->probe_ms = PATIENT_PROBE_MS;
    }
}

static void explain_silence(const struct reader *reader, struct error *error) {
    const struct reader_config *config = reader->config;
    struct buffer text = {0};
    buffer_printf(&text, "no %s reader answers on %s",
                  config->driver ? config->driver->name : "known", config->port);
    if (config->baud && reader->bus->transport.kind == TRANSPORT_SERIAL)
        buffer_printf(&text, " at %d baud", config->baud);
    if (config->address != NO_ADDRESS)
        buffer_printf(&text, " to address %d", config->address);
    error_set(error, STATUS_TIMEOUT, "%s; check its power and wiring%s", buffer_text(&text),
              config->driver ? ", or try 'rfid2mqtt detect'" : "");
    buffer_free(&text);
}

enum status detect_reader(struct reader *reader, const struct detect_hints *hints,
                          struct error *error) {
    const struct reader_config *config = reader->config;
    struct detection detection = {
        .reader = reader,
        .config = config,
        .probe_ms = hints->is_patient ? PATIENT_PROBE_MS : QUICK_PROBE_MS,
    };
    explain_silence(reader, &detection.failure);
    const struct driver *expected = config->driver ? config->driver : hints->driver;
    if (expected)
        try_known(&detection, expected, hints);

    struct frame_counts counts = reader->frame_counts;
    bool rate_is_fixed =
        config->baud || reader->bus->transport.kind == TRANSPORT_TCP || reader->bus->is_shared;
    reader->is_muted = !config->driver;
    if (!config->driver)
        try_every_driver(&detection, rate_is_fixed);
    if (!rate_is_fixed)
        try_rates(&detection, OTHER_RATES);
    reader->is_muted = false;
    /* What a wrong guess made of the bytes says nothing about the bus. */
    reader->frame_counts = counts;

    if (detection.failure.code) {
        bus_set_baud(reader->bus, detect_first_baud(config), error);
        reader_use_driver(reader, config->driver);
    }
    *error = detection.failure;
    return error->code;
}
