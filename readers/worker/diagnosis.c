#include "readers/worker/diagnosis.h"

#include "readers/worker/foreign.h"
#include "readers/worker/pushed_frames.h"

#include <ctype.h>
#include <inttypes.h>
#include <string.h>

#define RECENT_MS (10 * 60 * 1000)
#define EXAMINED_BYTES 16384
/* Plugging in or powering up can leave a few bytes on any line. */
#define STRAY_BYTES 2
#define SAMPLE_BYTES 24
#define SAMPLE_CHARACTERS 40

static size_t first_recent_byte(const struct recording *recording) {
    return recording_offset_since(recording, clock_mono_ms() - RECENT_MS, EXAMINED_BYTES);
}

bool diagnosis_port_talks(const struct reader_bus *bus) {
    return bus->recording.bytes.size - first_recent_byte(&bus->recording) > STRAY_BYTES;
}

static void add_sample(struct buffer *text, const struct reader *reader, size_t at,
                       size_t text_size) {
    const struct recording *recording = &reader->bus->recording;
    if (reader_input_may_be_secret(reader))
        return;
    size_t size = text_size ? min_size(text_size, SAMPLE_CHARACTERS) : SAMPLE_BYTES;
    struct bytes sample = bytes_slice(buffer_bytes(&recording->bytes), at, size);
    int baud = recording_read_at(recording, at)->baud;
    buffer_add_text(text, text_size ? ", such as \"" : ", such as");
    for (size_t i = 0; i < sample.size && recording_read_at(recording, at + i)->baud == baud; i++) {
        if (!text_size)
            buffer_printf(text, " %02X", sample.data[i]);
        else if (isprint(sample.data[i]))
            buffer_add_u8(text, sample.data[i]);
        else
            buffer_printf(text, "<%02X>", sample.data[i]);
    }
    if (text_size)
        buffer_add_u8(text, '"');
    if (baud)
        buffer_printf(text, " at %d baud", baud);
}

static const char *advice_on_noise(const struct reader *reader) {
    if (transport_kind_of(reader->config->port) == TRANSPORT_TCP)
        return "they fit no known protocol; if this is a serial server, its baud rate may not be "
               "the reader's";
    if (reader->config->baud)
        return "they fit no known protocol, so the baud rate is probably wrong; leave it out to "
               "have the others tried";
    return "they fit no known protocol, so the baud rate or parity is wrong, RS-485's A and B are "
           "swapped, or the protocol is unknown; if you know the baud rate, give it";
}

/* These two add to the message, and return the finding. */

static const char *explain_talk(struct buffer *text, const struct reader *reader,
                                struct pushed_frames known) {
    const struct recording *recording = &reader->bus->recording;
    size_t from = first_recent_byte(recording);
    struct foreign_protocol foreign = foreign_find(recording, from);
    bool is_known =
        !foreign.is_telnet && (known.pushed_bytes || known.framed_bytes > known.junk_bytes);
    buffer_printf(text, ", but %" PRIu64 " bytes came", recording->total - recording->echoed);
    if (!is_known) {
        const char *finding = foreign.explanation ? foreign.explanation : advice_on_noise(reader);
        add_sample(text, reader, foreign.explanation ? foreign.at : from, foreign.text_size);
        buffer_printf(text, ": %s", finding);
        return finding;
    }

    const char *name = known.driver->name;
    add_sample(text, reader, known.last_frame_at, 0);
    if (!known.pushed_bytes) {
        buffer_printf(text,
                      ": they are framed as %s's are, but in a layout that is not known or "
                      "in answer to something else; please report this with a --trace",
                      name);
        return known.driver->title;
    }
    buffer_printf(text, ": they are frames of the driver %s", name);
    if (known.address != NO_ADDRESS)
        buffer_printf(text, ", from address %d", known.address);
    return name;
}

static const char *explain_silence(struct buffer *text, const struct reader *reader) {
    const char *finding =
        reader->bus->recording.echoed
            ? ", and only the requests themselves come back, as from an adapter that echoes"
            : "";
    buffer_printf(text,
                  "%s; check its power and wiring%s (a reader that only pushes is found once it "
                  "reads a tag)",
                  finding, reader->config->driver ? ", or try 'rfid2mqtt detect'" : "");
    return finding;
}

void diagnosis_of_telnet(const char *port, struct error *advice) {
    if (transport_scheme_of(port) == PORT_LISTEN)
        error_set(advice, STATUS_READER_ERROR,
                  "the serial server that dials %s speaks telnet; set it to raw TCP", port);
    else
        error_set(advice, STATUS_READER_ERROR,
                  "%s speaks telnet; write rfc2217%s, or set the serial server to raw TCP", port,
                  strstr(port, "://"));
}

void diagnosis_update(struct diagnosis *diagnosis, const struct reader *reader) {
    const struct reader_config *config = reader->config;
    struct buffer text = {0};
    buffer_printf(&text, "no %s reader answers on %s",
                  config->driver ? config->driver->name : "known", config->port);
    if (config->baud && transport_kind_of(config->port) == TRANSPORT_SERIAL)
        buffer_printf(&text, " at %d baud", config->baud);
    if (config->address != NO_ADDRESS)
        buffer_printf(&text, " to address %d", config->address);
    struct pushed_frames known = pushed_frames_find(reader, NULL, clock_mono_ms() - RECENT_MS);
    /* The reader's own frames were its last ones, or it would have been found by them. */
    bool talks = diagnosis_port_talks(reader->bus) && !pushed_frames_are_from(&known, reader);
    const char *finding =
        talks ? explain_talk(&text, reader, known) : explain_silence(&text, reader);
    if (transport_is_unasked_telnet(&reader->bus->transport)) {
        struct error advice;
        diagnosis_of_telnet(config->port, &advice);
        buffer_printf(&text, "; also, %s", advice.message);
    }
    if (finding != diagnosis->finding)
        error_set(&diagnosis->error, STATUS_TIMEOUT, "%s", buffer_text(&text));
    diagnosis->finding = finding;
    buffer_free(&text);
}
