#include "readers/worker/caller_choice.h"

#include "base/text.h"
#include "readers/core/framer.h"
#include "readers/registry.h"

#include <ctype.h>
#include <stdlib.h>

#define MAC_ADDRESS_BYTES 6
#define SHORTEST_SHOWN_TEXT 3

static bool starts_frame(struct bytes input) {
    bool is_frame = false;
    for (const struct driver *const *driver = all_drivers; *driver && input.size && !is_frame;
         driver++) {
        void *state = driver_state_new(*driver, NULL);
        is_frame = (*driver)->scan(state, input, &(struct frame){0}) == SCAN_FRAME;
        free(state);
    }
    return is_frame;
}

/* A registration has no end of its own, and "dock-1" must not take the caller "dock-17". The rest
 * of a frame that the reader was sending may look the same, and that caller has to dial again. */
static bool name_goes_on(const struct reader_config *config, struct bytes rest) {
    struct bytes heartbeat = config->heartbeat;
    bool is_heartbeat =
        heartbeat.size && (bytes_start_with(rest, heartbeat) || bytes_start_with(heartbeat, rest));
    return config->match.registration_is_text && rest.size && isprint(rest.data[0]) &&
           !is_heartbeat && !starts_frame(rest);
}

/* All but the serial number. */
static bool fits(const struct reader_config *config, const struct caller_facts *caller,
                 bool *may_register) {
    const struct caller_match *match = &config->match;
    if (!text_equal(config->port, caller->port) ||
        (*match->peer && !text_equal(match->peer, caller->peer)))
        return false;
    struct bytes received = caller->received;
    /* After a whole text, the next byte may yet make it another. */
    *may_register |= received.size < match->registration.size + match->registration_is_text &&
                     bytes_start_with(match->registration, received);
    return bytes_start_with(received, match->registration) &&
           !name_goes_on(config, bytes_slice(received, match->registration.size, SIZE_MAX));
}

static bool outranks(const struct awaited_reader *reader, const struct awaited_reader *other) {
    return !other || match_rank(&reader->config->match) > match_rank(&other->config->match);
}

struct caller_choice caller_choose(const struct awaited_reader *readers, size_t count,
                                   const struct caller_facts *caller) {
    struct caller_choice choice = {0};
    for (const struct awaited_reader *reader = readers; reader < readers + count; reader++) {
        const struct reader_config *config = reader->config;
        if (!fits(config, caller, &choice.may_register))
            continue;
        if (config->match.serial && !caller->serial) {
            const struct reader_config *other = choice.asker ? choice.asker->config : config;
            choice.readers_differ |=
                config->driver != other->driver || config->address != other->address;
            choice.asker = outranks(reader, choice.asker) ? reader : choice.asker;
        } else if (!config->match.serial ||
                   (*caller->serial && match_serial_equals(config->match.serial, caller->serial))) {
            choice.reader = outranks(reader, choice.reader) ? reader : choice.reader;
        }
    }
    if (choice.asker && !outranks(choice.asker, choice.reader))
        choice.asker = NULL;
    choice.readers_differ |= choice.reader != NULL;
    return choice;
}

void caller_describe_registration(struct bytes received, struct value *record) {
    size_t size = 0;
    while (size < received.size && size < MAX_SERVER_TEXT_BYTES &&
           !starts_frame(bytes_slice(received, size, SIZE_MAX)))
        size++;
    size_t text_size = 0;
    while (text_size < size && isprint(received.data[text_size]))
        text_size++;
    if (size == MAC_ADDRESS_BYTES && text_size < size) {
        value_put_bytes(record, "registration_hex", bytes_slice(received, 0, size));
    } else if (text_size >= SHORTEST_SHOWN_TEXT || (size && text_size == size)) {
        char *text = text_format("%.*s", (int)text_size, (const char *)received.data);
        value_put_text(record, "registration", text);
        free(text);
    }
}
