/* An output is a dialect of topics and payloads: one file here, and one entry in registry.c. It
 * fills in either half of `struct output`, or both:
 *
 *     records ──▶ format: writes the payload ──▶ service: moves it to its own topics ──▶ broker
 *                 (reports.format)               (mqtt.profile; most brokers need none)
 *
 * Outputs do no I/O. They run on the MQTT thread at the moment of sending, so a backlog leaves in
 * the dialect that is then in force. */
#pragma once

#include "base/param.h"
#include "gateway/outbox/batch.h"
#include "mqtt/message.h"

struct output_service;

/* The records that are offered for one message, with their configuration. It owns nothing. */
struct output_batch {
    const struct output *format;
    struct batch records; /* lower its count to offer only the first ones */
    const char *gateway;
    const struct value *document;    /* at least what reports_copy_blocks keeps */
    const struct value *own_reports; /* the `reports` block of the batch's reader, or NULL */
    bool gs1;                        /* add what an EPC means */
};

/* A message of the gateway, with what its payload was written from, so that no service has to
 * parse it. It owns nothing. */
struct output_message {
    struct mqtt_message usual; /* as it goes to a broker that needs no service */
    const char *reader;        /* NULL on the gateway's own topics */
    const char *leaf; /* NULL for a topic that is given whole; services get none of those */
    const struct output_batch *batch; /* for tags, events and presence: exactly its records */
    const struct value *body;         /* for the rest; a reply's may lack its result */
};

/* A message that a service has written. It is handed over empty. */
struct output_rewritten {
    struct buffer topic;
    struct buffer payload;
    struct buffer correlation; /* of a command: what the service needs to address the reply */
    size_t data_points;        /* the values that the service will count against its limit */
};

struct output {
    /* The value of reports.format or of mqtt.profile that chooses it. */
    const char *name;

    /* Optional: the rows that it adds to every `reports` block and to `presence`, and the check of
     * what rows cannot say, on a document that has passed them. */
    const struct param *reports_keys;
    const struct param *presence_keys;
    enum status (*check)(const struct value *document, struct error *error);

    /* A format. It writes one payload of at most `max_bytes` to the empty `out`, from as many of
     * the first records as it likes, and returns how many. 0 means that not even the first fits, or
     * can be read, and that record is declared as a gap. */
    size_t (*write)(const struct output_batch *batch, size_t max_bytes, struct buffer *out);
    /* NULL for a format that writes every event. Those that it does not write leave as native. */
    bool (*writes_event)(enum record_kind kind, const struct value *event);
    bool writes_only_tags;
    /* It is offered one record at a time, and its messages do not wait for `batch_ms`. */
    bool has_one_record;
    /* Its payload has no place for `stream` and `seq`, so they go as MQTT 5 user properties. */
    bool numbers_in_properties;
    /* The pipeline is to list the tags of each pass, in `pass_tags` events. */
    bool wants_pass_tags;

    /* A service. False where it has no place for the message, which counts as acknowledged. */
    bool (*rewrite)(struct output_service *service, const struct output_message *message,
                    struct output_rewritten *out);
    /* How many times larger than the usual payload its own can be; at least 1. */
    size_t growth;
    /* The `data_points` that a message of this batch would have. NULL where it counts none. */
    size_t (*count_points)(const struct output_batch *batch);
    /* It gives each record a form of its own, which a format with one record would spoil. */
    bool needs_batches;
    /* Subscribed to in place of the gateway's filters. Ends with NULL. */
    const char *const *filters;
    /* Turns a message on one of those into a command. False to ignore it. */
    bool (*read_command)(const struct output_service *service, const struct mqtt_message *message,
                         struct output_rewritten *out);
    /* Each online reader must send something this often, on the leaf "alive"; or 0. */
    int longest_silence_ms;
};
