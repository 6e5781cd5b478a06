/* A caller is first only listened to, for as long as a registration may come. If a reader's match
 * has a serial number, it is then asked for that, on a thread of its own. All that it has sent
 * after its registration goes to its reader with the connection, so no tag is lost meanwhile. */
#include "readers/worker/caller.h"

#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "readers/worker/port_detection.h"
#include "readers/worker/worker.h"

#include <stdlib.h>

#define MAX_UNMATCHED 64
#define READ_BYTES 1024

/* For a registration, where nothing else could match the caller. */
#define REGISTRATION_MS 10000
/* Where something else could: for its first byte, and for each further one. */
#define FIRST_BYTE_MS 2000
#define NEXT_BYTE_MS 300
/* For the first bytes of a caller that matches nothing, which tell the user what it is. */
#define UNMATCHED_MS 1000
/* For an identification to begin, and for it to end. */
#define QUEUE_MS 20000
#define IDENTIFICATION_MS 10000
#define EXPENDABLE_AFTER_MS 1000

enum caller_state {
    CALLER_LISTENED_TO,
    CALLER_QUEUED,
    CALLER_BEING_IDENTIFIED,
    CALLER_IDENTIFIED,
};

struct caller {
    char *port;
    struct transport transport; /* the identification's while that runs */
    char peer[PEER_TEXT_SIZE];
    enum caller_state state;
    int64_t accepted_ms;
    int64_t received_ms;
    struct buffer received;
    bool waits_no_more;

    struct port_detection *detection;
    const struct waker *waker;
    pthread_t thread;
    atomic_bool has_answer;
    struct caller_identity identity;
};

struct caller *caller_new(const char *port, struct transport transport) {
    struct caller *caller = memory_new(sizeof *caller);
    caller->port = text_copy(port);
    caller->transport = transport;
    text_set(caller->peer, sizeof caller->peer, transport.peer);
    caller->accepted_ms = clock_mono_ms();
    return caller;
}

void caller_free(struct caller *caller) {
    if (caller->state == CALLER_BEING_IDENTIFIED) {
        port_detection_abort(caller->detection);
        pthread_join(caller->thread, NULL);
    }
    port_detection_free(caller->detection);
    transport_close(&caller->transport);
    buffer_free(&caller->received);
    free(caller->port);
    free(caller);
}

int caller_fd(const struct caller *caller) {
    return caller->state == CALLER_LISTENED_TO ? caller->transport.fd : -1;
}

void caller_receive(struct caller *caller) {
    size_t size = 0;
    uint8_t *room = buffer_reserve(&caller->received, READ_BYTES);
    if (transport_read(&caller->transport, room, READ_BYTES, &size, &(struct error){0}))
        caller->waits_no_more = true;
    caller->received.size += size;
    if (size)
        caller->received_ms = clock_mono_ms();
}

int64_t caller_expendable_ms(const struct caller *caller) {
    return caller->state == CALLER_LISTENED_TO ? caller->accepted_ms + EXPENDABLE_AFTER_MS : NEVER;
}

void caller_end_wait(struct caller *caller) {
    caller->waits_no_more = true;
}

static int64_t listen_until_ms(const struct caller *caller, const struct caller_choice *choice) {
    bool has_other_match = choice->reader || choice->asker;
    if (choice->may_register && !has_other_match)
        return caller->accepted_ms + REGISTRATION_MS;
    if (choice->may_register)
        return caller->received.size ? caller->received_ms + NEXT_BYTE_MS
                                     : caller->accepted_ms + FIRST_BYTE_MS;
    return has_other_match || caller->received.size ? 0 : caller->accepted_ms + UNMATCHED_MS;
}

/* What came behind the reader's registration is read again. */
static void unread_data(struct caller *caller, const struct awaited_reader *reader) {
    buffer_add_bytes(&caller->transport.unread,
                     bytes_slice(buffer_bytes(&caller->received),
                                 reader->config->match.registration.size, SIZE_MAX));
}

static void *identify(void *context) {
    struct caller *caller = context;
    port_detection_identify(caller->detection, &caller->transport, IDENTIFICATION_MS,
                            &caller->identity);
    caller->has_answer = true;
    waker_wake(caller->waker);
    return NULL;
}

/* If it cannot begin, the caller has not answered. */
static void begin_identification(struct caller *caller, const struct caller_choice *choice,
                                 struct callers_shared *shared) {
    static const char *const keys[] = {"port", "heartbeat", "heartbeat_hex", "driver", "address"};
    struct value *block = value_new_record();
    for (size_t i = 0; i < COUNT_OF(keys) - (choice->readers_differ ? 2 : 0); i++)
        value_put_from(block, choice->asker->config->block, keys[i]);
    caller->detection = port_detection_new(
        block, &(struct port_detection_options){.trace = shared->trace}, &(struct error){0});
    value_free(block);
    unread_data(caller, choice->asker);
    caller->identity.greets_late = value_get(shared->late_greeters, caller->peer) != NULL;
    caller->waker = shared->waker;
    caller->state = CALLER_IDENTIFIED;
    if (caller->detection && worker_start_thread(&caller->thread, identify, caller) == 0) {
        caller->state = CALLER_BEING_IDENTIFIED;
        shared->identifications++;
    }
}

/* The list has one entry for each kind of caller, the latest last. */
static void list_as_unmatched(const struct caller *caller, bool owes_serial,
                              struct value *unmatched) {
    struct value *entry = value_new_record();
    value_put_text(entry, "port", caller->port);
    value_put_text(entry, "peer", caller->peer);
    caller_describe_registration(buffer_bytes(&caller->received), entry);
    if (caller->identity.driver)
        value_put_text(entry, "driver", caller->identity.driver->name);
    if (*caller->identity.serial)
        value_put_text(entry, "serial", caller->identity.serial);
    if (owes_serial)
        value_put_text(entry, "error", "it did not tell its serial number in time");

    static const char *const keys[] = {"port", "peer", "registration", "registration_hex",
                                       "serial"};
    int64_t calls = 1;
    struct value *kept = value_new_list();
    for (size_t i = 0; i < unmatched->count; i++) {
        bool is_same = true;
        for (size_t key = 0; key < COUNT_OF(keys); key++)
            is_same &=
                value_equal(value_get(entry, keys[key]), value_get(unmatched->items[i], keys[key]));
        if (is_same)
            calls += value_int(unmatched->items[i], "calls", 0);
        else if (i > 0 || unmatched->count < MAX_UNMATCHED)
            value_append(kept, value_copy(unmatched->items[i]));
    }
    /* A full list turns over, and would repeat its lines for ever. */
    if (calls == 1 && unmatched->count < MAX_UNMATCHED - 1)
        log_warning("a caller from %s matches no reader on %s, and is closed; ports.list shows it",
                    caller->peer, caller->port);
    value_put_int(entry, "calls", calls);
    value_put_time(entry, "time", clock_wall_ms());
    value_append(kept, entry);
    value_replace(unmatched, kept);
}

int64_t caller_step(struct caller *caller, struct callers_shared *shared) {
    if (caller->state == CALLER_BEING_IDENTIFIED) {
        if (!caller->has_answer)
            return NEVER;
        pthread_join(caller->thread, NULL);
        shared->identifications--;
        if (caller->identity.greets_late && shared->late_greeters->count < MAX_READERS)
            value_put_bool(shared->late_greeters, caller->peer, true);
        caller->state = CALLER_IDENTIFIED;
    }
    int64_t now_ms = clock_mono_ms();
    int64_t queue_ends_ms = caller->accepted_ms + QUEUE_MS;
    bool is_full = shared->identifications == MAX_IDENTIFICATIONS;
    if (caller->state == CALLER_QUEUED && is_full && now_ms < queue_ends_ms)
        return queue_ends_ms;

    const struct caller_facts facts = {
        caller->port, caller->peer, buffer_bytes(&caller->received),
        .serial = caller->identity.has_answered ? caller->identity.serial : NULL};
    struct caller_choice choice = caller_choose(shared->readers, shared->reader_count, &facts);
    int64_t until_ms = listen_until_ms(caller, &choice);
    if (caller->state == CALLER_LISTENED_TO && !caller->waits_no_more && now_ms < until_ms)
        return until_ms;

    bool is_to_be_asked = choice.asker && caller->state != CALLER_IDENTIFIED;
    if (is_to_be_asked && !is_full) {
        begin_identification(caller, &choice, shared);
        return now_ms;
    }
    if (is_to_be_asked && now_ms < queue_ends_ms) {
        caller->state = CALLER_QUEUED;
        return queue_ends_ms;
    }
    /* One that has not answered may be another reader than the one that fits. */
    if (!choice.reader || choice.asker) {
        list_as_unmatched(caller, choice.asker != NULL, shared->unmatched);
        return 0;
    }
    if (caller->transport.fd < 0) {
        log_warning(
            "reader %s dialled in from %s, and its connection ended while it was identified",
            choice.reader->config->name, caller->peer);
        return 0;
    }
    if (caller->state != CALLER_IDENTIFIED)
        unread_data(caller, choice.reader);
    worker_accept(choice.reader->worker, caller->transport);
    caller->transport = CLOSED_TRANSPORT;
    return 0;
}
