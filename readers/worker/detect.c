/* A reader that greets is known by that. Otherwise the search asks each driver at its factory rate,
 * the likeliest first, and then at the other rates. It listens before it asks, and between two
 * probes examines what has come: a driver's pushed frames take it straight to that driver and rate,
 * and a port that keeps sending what no driver reads ends it early. */
#include "readers/worker/detect.h"

#include "base/log.h"
#include "readers/registry.h"
#include "readers/worker/baud_rates.h"
#include "readers/worker/foreign.h"
#include "readers/worker/greeting.h"
#include "readers/worker/pushed_frames.h"

#define LISTEN_MS 40
/* Also the pause that makes a reader of another protocol drop our bytes as a partial frame. */
#define QUICK_PROBE_MS 150
#define PATIENT_PROBE_MS 400
#define EXPECTED_PROBE_MS 1000
/* A dead reader keeps the others on its bus waiting this long. */
#define BUS_PROBE_MS 250
/* At each rate, for a port that talks: until this much has come, which holds a whole frame. */
#define FOLLOW_MS 300
#define FOLLOW_BYTES 200
/* A reader may answer each probe at a wrong rate with junk, which is not worth following. */
#define MOST_FOLLOWS 2
#define FOREIGN_SEARCH_BYTES 2048
/* More than the first part of a frame that a wait has cut short. */
#define WRONG_RATE_BYTES 32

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
    reader->has_answered = reader->only_pushes = false;
    /* One that has greeted is no guess, and gets all the time that its driver asks for. */
    reader->probe_ms = driver->abilities & DRIVER_SPEAKS_FIRST ? 0 : probe_ms;
    int64_t start_ms = clock_mono_ms();
    bool was_telnet = bus->transport.is_telnet;
    enum status status = driver->identify(reader, &identity, error);
    /* The request went out before that was known, so any FF in it was taken for a command. */
    if (status == STATUS_TIMEOUT && bus->transport.is_telnet && !was_telnet)
        status = driver->identify(reader, &identity, error);
    reader->answer_ms = reader->has_answered ? (int)(clock_mono_ms() - start_ms) : 0;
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
    bool (*goes_on)(struct reader *reader);
    int probe_ms;
    int64_t began_ms;
    int64_t pushes_count_from_ms;
    uint64_t examined_bytes; /* of those that have come */
    int follows_left;
    bool has_tried_foreign;
    bool is_endless_noise; /* junk came unasked at every rate */
    bool is_conclusive;    /* it ended early, on what the port sends */
    int answering_address; /* of something that answered, though not as the driver tried */
    struct error failure;  /* the most telling failure so far */
    bool is_over;
};

/* Returns whether detection is over: the reader is found, or the connection is gone. */
static bool try_one(struct detection *detection, const struct driver *driver, int baud, int address,
                    int probe_ms) {
    struct error error = {0};
    if (!detection->is_over && detection->goes_on)
        detection->is_over = !detection->goes_on(detection->reader);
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

/* A reader that speaks first is asked only once it has. */
static bool may_probe(const struct reader *reader, const struct driver *driver) {
    return reader_may_be(reader, driver) && !(driver->abilities & DRIVER_SPEAKS_FIRST);
}

/* Where the reader answers, but not as this driver, its other dialects are tried. */
static void try_dialects(struct detection *detection, const struct driver *driver, int baud,
                         int address, int probe_ms) {
    detection->answering_address = NO_ADDRESS;
    try_one(detection, driver, baud, address, probe_ms);
    if (detection->answering_address == NO_ADDRESS)
        return;
    for (const struct driver *const *other = all_drivers; *other; other++)
        if (*other != driver && (*other)->identify == driver->identify)
            try_one(detection, *other, baud, address, probe_ms);
}

/* Whether it is asked in its own turn, and not only as another's dialect. */
static bool has_own_turn(const struct reader *reader, const struct driver *driver) {
    const struct driver *const *first = all_drivers;
    while ((*first)->identify != driver->identify)
        first++;
    return may_probe(reader, driver) && (*first == driver || reader->config->driver);
}

/* If the connection began with a driver's greeting, only that driver is tried. Returns whether it
 * did. */
static bool try_greeting(struct detection *detection) {
    struct reader *reader = detection->reader;
    const struct driver *driver = detection->config->driver ? NULL : greeting_find(reader);
    if (!driver)
        return false;
    reader->is_muted = false;
    if (!greeting_undo_probes(reader, &detection->failure))
        try_one(detection, driver, 0, NO_ADDRESS, EXPECTED_PROBE_MS);
    detection->is_over = true;
    return true;
}

static bool goes_beyond(const struct detect_hints *hints) {
    return hints->extent != DETECT_HINTED_LINKS && hints->extent != DETECT_AS_HINTED;
}

static void try_known(struct detection *detection, const struct driver *driver,
                      const struct detect_hints *hints) {
    const struct reader_config *config = detection->config;
    int probe_ms = detection->reader->bus->is_shared ? BUS_PROBE_MS : EXPECTED_PROBE_MS;
    struct link tried[MAX_HINTED_LINKS + 1];
    /* The configured link comes last. */
    size_t count = hints->link_count + goes_beyond(hints);
    for (size_t i = 0; i < count; i++) {
        struct link guess = {0, NO_ADDRESS};
        if (i < hints->link_count)
            guess = hints->links[i];
        if (!guess.baud || transport_kind_of(config->port) == TRANSPORT_TCP ||
            detection->reader->bus->is_shared)
            guess.baud = config->baud ? config->baud : driver_factory_baud(driver);
        if (guess.address == NO_ADDRESS)
            guess.address = config->address;
        bool is_repeat = false;
        for (size_t j = 0; j < i; j++)
            is_repeat |= tried[j].baud == guess.baud && tried[j].address == guess.address;
        tried[i] = guess;
        if (is_repeat)
            continue;
        int64_t asked_ms = clock_mono_ms();
        if (try_one(detection, driver, guess.baud, guess.address, probe_ms))
            return;
        /* A program that was killed may have left a round running, and a reader drops a request
         * that comes during one. A round's tags are left to try_pushed_frames. */
        struct pushed_frames since = pushed_frames_find(detection->reader, driver, asked_ms);
        if (!since.pushed_bytes && since.framed_bytes > since.junk_bytes)
            try_one(detection, driver, guess.baud, guess.address, probe_ms);
    }
}

static uint64_t bytes_heard(const struct detection *detection) {
    const struct recording *recording = &detection->reader->bus->recording;
    return recording->total - recording->echoed;
}

/* Returns whether anything came. It ends early once FOLLOW_BYTES have. */
static bool listen_at(struct detection *detection, int baud, int duration_ms) {
    struct reader *reader = detection->reader;
    struct error error;
    enum status status = bus_set_baud(reader->bus, baud, &error);
    uint64_t before = bytes_heard(detection);
    int64_t until_ms = clock_mono_ms() + duration_ms;
    while (!status && clock_mono_ms() < min_i64(until_ms, reader->abort_at_ms) &&
           bytes_heard(detection) < before + FOLLOW_BYTES)
        status = bus_receive(reader->bus, until_ms, &error);
    return bytes_heard(detection) > before;
}

/* If a driver's frames have come, asks that driver at their rate. A reader that does not answer
 * then is one that only pushes. Returns whether there were such frames. */
static bool try_pushed_frames(struct detection *detection) {
    struct reader *reader = detection->reader;
    const struct reader_config *config = detection->config;
    struct pushed_frames frames =
        pushed_frames_find(reader, config->driver, detection->pushes_count_from_ms);
    if (detection->failure.code != STATUS_TIMEOUT || !pushed_frames_are_from(&frames, reader) ||
        (frames.driver->abilities & DRIVER_SPEAKS_FIRST))
        return false;
    int64_t asked_ms = clock_mono_ms();
    /* Twice, since a reader drops a request that comes while it is busy with tags. */
    try_dialects(detection, frames.driver, frames.baud, config->address, PATIENT_PROBE_MS);
    try_dialects(detection, frames.driver, frames.baud,
                 config->address == NO_ADDRESS ? frames.address : config->address,
                 EXPECTED_PROBE_MS);
    if (detection->failure.code == STATUS_OK && !reader->has_answered)
        reader->address = frames.address;
    if (detection->is_over || detection->failure.code != STATUS_TIMEOUT)
        return true;

    /* An adapter may hand over the last bytes of one rate when the next is already set. */
    struct pushed_frames since = pushed_frames_find(reader, frames.driver, asked_ms);
    if (!since.framed_bytes && since.junk_bytes >= WRONG_RATE_BYTES) {
        detection->pushes_count_from_ms = asked_ms;
        return false;
    }
    reader->address = frames.address;
    reader->identity = (struct reader_identity){0};
    reader->only_pushes = true;
    detection->failure.code = STATUS_OK;
    detection->is_over = true;
    return true;
}

static struct foreign_protocol find_foreign(const struct detection *detection, int64_t since_ms) {
    const struct recording *recording = &detection->reader->bus->recording;
    return foreign_find(recording,
                        recording_offset_since(recording, since_ms, FOREIGN_SEARCH_BYTES));
}

/* A reader may be behind a banner or a serial server's greeting, so every driver is asked at that
 * rate. Returns whether there was such a protocol. */
static bool try_foreign(struct detection *detection) {
    struct reader *reader = detection->reader;
    struct foreign_protocol foreign = find_foreign(detection, detection->began_ms);
    if (!foreign.explanation || detection->has_tried_foreign)
        return foreign.explanation;
    detection->has_tried_foreign = true;
    int baud = recording_read_at(&reader->bus->recording, foreign.at)->baud;
    int64_t asked_ms = clock_mono_ms();
    for (const struct driver *const *driver = all_drivers; *driver; driver++)
        if (has_own_turn(reader, *driver))
            try_dialects(detection, *driver, baud, detection->config->address, PATIENT_PROBE_MS);
    if (detection->is_over || try_pushed_frames(detection))
        return true;
    /* Text that does not go on may be a start-up message, at a rate of its own. */
    detection->is_over = detection->is_conclusive =
        detection->failure.code == STATUS_TIMEOUT &&
        (!foreign.text_size || rates_are_fixed(reader) ||
         find_foreign(detection, asked_ms).explanation);
    return true;
}

/* Called between probes. While the port talks by itself, listening at one rate after another finds
 * the right one far sooner than asking does. */
static void examine_input(struct detection *detection) {
    struct reader *reader = detection->reader;
    if (detection->is_over || bytes_heard(detection) == detection->examined_bytes ||
        try_greeting(detection))
        return;
    int rates[MAX_RATES];
    size_t count = rates_list(reader, ANY_RATE, rates);
    bool follows = !rates_are_fixed(reader) && detection->follows_left > 0;
    for (size_t i = 0; !try_pushed_frames(detection) && !try_foreign(detection) && follows; i++) {
        if (i > count) {
            detection->is_endless_noise = true;
            detection->follows_left = 0;
            break;
        }
        /* The present rate comes first: what has come may be the start of a frame. */
        if (!listen_at(detection, i ? rates[i - 1] : reader->bus->transport.baud, FOLLOW_MS)) {
            detection->follows_left--;
            break;
        }
    }
    detection->examined_bytes = bytes_heard(detection);
}

static void listen_first(struct detection *detection, int baud) {
    if (!detection->config->driver && !detection->is_over)
        listen_at(detection, baud, LISTEN_MS);
    examine_input(detection);
}

/* Protocols that share their framing differ in their public address, so the address of a reader
 * that has answered another driver is tried too. */
static void try_driver(struct detection *detection, const struct driver *driver, int baud) {
    int address = detection->config->address;
    int answered_before = detection->answering_address;
    try_dialects(detection, driver, baud, address, detection->probe_ms);
    if (detection->answering_address == NO_ADDRESS)
        detection->answering_address = answered_before;
    int answering = detection->answering_address;
    if (address == NO_ADDRESS && answering != NO_ADDRESS && driver->addressing.used)
        try_one(detection, driver, baud, answering, detection->probe_ms);
    examine_input(detection);
}

static void try_rate(struct detection *detection, int baud, enum rates which) {
    listen_first(detection, baud);
    detection->answering_address = NO_ADDRESS;
    for (const struct driver *const *driver = all_drivers; *driver; driver++)
        if (has_own_turn(detection->reader, *driver) && rates_include(*driver, baud, which))
            try_driver(detection, *driver, baud);
}

static void try_factory_rates(struct detection *detection) {
    int last_baud = 0;
    for (const struct driver *const *driver = all_drivers; *driver; driver++) {
        int baud = driver_factory_baud(*driver);
        if (!has_own_turn(detection->reader, *driver))
            continue;
        if (baud != last_baud) {
            listen_first(detection, baud);
            detection->answering_address = NO_ADDRESS;
        }
        try_driver(detection, *driver, baud);
        last_baud = baud;
    }
}

static void try_other_rates(struct detection *detection) {
    int rates[MAX_RATES];
    size_t count = rates_list(detection->reader, OTHER_RATES, rates);
    for (size_t i = 0; i < count; i++)
        try_rate(detection, rates[i], OTHER_RATES);
}

/* Bytes that answered no probe may be the late answers to one, which is then given more time. */
static void try_every_driver(struct detection *detection) {
    const struct reader_bus *bus = detection->reader->bus;
    int64_t heard_ms = bus->arrived.mono_ms;
    while (!detection->is_over) {
        if (rates_are_fixed(detection->reader))
            try_rate(detection, detection->config->baud, ANY_RATE);
        else
            try_factory_rates(detection);
        if (detection->probe_ms == PATIENT_PROBE_MS || bus->arrived.mono_ms == heard_ms ||
            detection->is_endless_noise)
            return;
        detection->probe_ms = PATIENT_PROBE_MS;
    }
}

/* Everything beyond the hints. */
static void try_unknown(struct detection *detection, const struct detect_hints *hints) {
    struct reader *reader = detection->reader;
    if (hints->extent == DETECT_AT_ONE_RATE && !rates_are_fixed(reader)) {
        try_rate(detection, rates_best_to_listen_at(reader), ANY_RATE);
        return;
    }
    if (!detection->config->driver)
        try_every_driver(detection);
    /* A reader that streams would have been heard, and one that does not is hard to hear. */
    if (detection->is_endless_noise && !hints->is_patient && !detection->is_over)
        detection->is_conclusive = true;
    else if (!rates_are_fixed(reader))
        try_other_rates(detection);
}

enum status detect_reader(struct reader *reader, const struct detect_hints *hints,
                          struct error *error) {
    const struct reader_config *config = reader->config;
    struct detection detection = {
        .reader = reader,
        .config = config,
        .goes_on = hints->goes_on,
        .probe_ms = hints->is_patient ? PATIENT_PROBE_MS : QUICK_PROBE_MS,
        .began_ms = clock_mono_ms(),
        .pushes_count_from_ms = hints->pushes_count_from_ms,
        .follows_left = goes_beyond(hints) ? MOST_FOLLOWS : 0,
        .has_tried_foreign = hints->extent == DETECT_AS_HINTED,
        .failure.code = STATUS_TIMEOUT,
    };
    pushed_frames_hold(reader);
    const struct driver *expected = config->driver ? config->driver : hints->driver;
    if (!config->driver) {
        greeting_await(reader, expected);
        try_greeting(&detection);
        expected = expected && may_probe(reader, expected) ? expected : NULL;
    }
    /* Frames that came since the last attempt say more than any hint. */
    reader->is_muted = !config->driver;
    if (hints->is_patient)
        try_pushed_frames(&detection);
    reader->is_muted = false;
    if (expected)
        try_known(&detection, expected, hints);

    struct frame_counts counts = reader->frame_counts;
    reader->is_muted = !config->driver;
    examine_input(&detection);
    if (goes_beyond(hints))
        try_unknown(&detection, hints);
    reader->is_muted = false;
    /* What a wrong guess made of the bytes says nothing about the bus. */
    reader->frame_counts = counts;

    *error = detection.failure;
    if (!error->code) {
        struct foreign_protocol foreign = find_foreign(&detection, detection.began_ms);
        if (foreign.is_telnet)
            log_warning("%s sent bytes that will damage frames: %s", config->port,
                        foreign.explanation);
        return STATUS_OK;
    }
    if (error->code == STATUS_TIMEOUT && hints->extent == DETECT_AS_HINTED) {
        reader_use_driver(reader, expected);
        reader->address = hints->links[0].address;
        bus_set_baud(reader->bus, hints->links[0].baud, error);
        return error->code;
    }
    if (error->code == STATUS_TIMEOUT) {
        struct diagnosis *diagnosis = hints->diagnosis ? hints->diagnosis : &(struct diagnosis){0};
        diagnosis_update(diagnosis, reader);
        *error = diagnosis->error;
        error->code = detection.is_conclusive ? STATUS_READER_ERROR : STATUS_TIMEOUT;
    }
    if (bus_is_up(reader->bus))
        bus_set_baud(reader->bus, rates_best_to_listen_at(reader), &(struct error){0});
    reader_use_driver(reader, config->driver);
    return error->code;
}
