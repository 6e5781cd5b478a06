/* Finding the readers on a port that no configured reader has: for `rfid2mqtt detect` and for
 * ports.detect. It sends only identification requests. */
#pragma once

#include "readers/core/driver.h"

struct port_detection;
struct trace;

struct port_detection_options {
    bool scans;          /* ask every address of a bus */
    struct trace *trace; /* or NULL */
    void *context;
    /* A line about its progress, or a warning about what it found. */
    void (*note)(void *context, const char *note, bool is_warning);
};

/* `block` has passed reader_keys. Its driver, baud rate and address narrow the search. */
struct port_detection *port_detection_new(const struct value *block,
                                          const struct port_detection_options *options,
                                          struct error *error);
/* Accepts NULL. */
void port_detection_free(struct port_detection *detection);

/* Adds a block to `readers` for each one found, and closes the port. It may take minutes. */
enum status port_detection_run(struct port_detection *detection, struct value *readers,
                               struct error *error);
/* From any thread: makes port_detection_run fail soon. */
void port_detection_abort(struct port_detection *detection);

/* The driver is NULL and the serial number empty where the caller did not tell. */
struct caller_identity {
    bool greets_late;  /* is waited for; and is set if its greeting came too late */
    bool has_answered; /* so with no serial number, it has none */
    const struct driver *driver;
    char serial[sizeof((struct reader_identity *)0)->serial];
};

/* In place of port_detection_run(), for a connection that a reader opened. It is handed back with
 * all that it brought still unread, or closed if it failed. */
void port_detection_identify(struct port_detection *detection, struct transport *transport,
                             int limit_ms, struct caller_identity *identity);
