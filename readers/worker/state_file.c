/* Format 1: the line "rfid2mqtt reader 1", then a packed record (base/value_pack.h):
 *   link_key   port, baud rate and address as configured when `links` was written
 *   links      [{baud, address}], newest first
 *   driver     the driver that `links` were given through
 *   identity   port, driver, model, firmware and serial number of the reader that took `settings`
 *   settings   uniform settings, and as futile_KEY: [wanted, told] of a write that did not hold */
#include "readers/worker/state_file.h"

#include "base/file.h"
#include "base/log.h"
#include "base/text.h"
#include "base/value_pack.h"
#include "readers/registry.h"

#include <libgen.h>
#include <stdlib.h>

#define HEADER "rfid2mqtt reader 1\n"
#define MAX_FILE_SIZE 65536
#define MAX_LINKS (MAX_GUESSES - 1)

static struct value *read_content(const char *path) {
    struct buffer file = {0};
    struct error error;
    struct value *content = NULL;
    if (file_read(path, MAX_FILE_SIZE, &file, &error) != STATUS_NOT_FOUND) {
        struct cursor cursor = cursor_over(buffer_bytes(&file));
        if (bytes_equal(cursor_take(&cursor, sizeof HEADER - 1), bytes_of_text(HEADER)))
            content = value_unpack(&cursor);
        if (!value_is(content, VALUE_RECORD))
            log_warning("%s cannot be read; the reader's settings will be written again", path);
    }
    buffer_free(&file);
    if (value_is(content, VALUE_RECORD))
        return content;
    value_free(content);
    return value_new_record();
}

/* `dependent` holds only while `key` has this text, which is freed here. */
static void bind_to(struct value *content, const char *key, char *text, const char *dependent) {
    if (!text_equal(value_text(content, key, NULL), text))
        value_free(value_take(content, dependent));
    value_put_text(content, key, text);
    free(text);
}

void reader_state_file_load(struct reader_state_file *state_file, const char *state_dir,
                            const struct reader_config *config) {
    state_file->path = state_dir ? text_format("%s/readers/%s", state_dir, config->name) : NULL;
    state_file->content = state_file->path ? read_content(state_file->path) : value_new_record();
    bind_to(state_file->content, "link_key",
            text_format("%s %d %d", config->port, config->baud, config->address), "links");
}

void reader_state_file_free(struct reader_state_file *state_file) {
    free(state_file->path);
    value_free(state_file->content);
}

static enum status save(const struct reader_state_file *state_file, struct error *error) {
    if (!state_file->path)
        return STATUS_OK;
    struct buffer file = {0};
    buffer_add_text(&file, HEADER);
    value_pack(state_file->content, &file);
    char *copy = text_copy(state_file->path);
    enum status status = file_make_folder(dirname(copy), error);
    if (!status)
        status = file_replace(state_file->path, buffer_bytes(&file), error);
    free(copy);
    buffer_free(&file);
    return status;
}

const struct value *reader_state_file_settings(struct reader_state_file *state_file,
                                               const struct reader *reader) {
    const struct reader_identity *identity = &reader->identity;
    bind_to(state_file->content, "identity",
            text_format("%s|%s|%s|%s|%s", reader->config->port, reader->driver->name,
                        identity->model, identity->firmware, identity->serial),
            "settings");
    return value_get(state_file->content, "settings");
}

void reader_state_file_note_settings(struct reader_state_file *state_file,
                                     const struct value *settings) {
    struct value *before = value_take(state_file->content, "settings");
    struct value *after = settings && before ? value_copy(before) : value_new_record();
    value_put_all(value_put(state_file->content, "settings", after), settings);
    struct error error;
    if ((before || after->count) && !value_equal(before, after) && save(state_file, &error))
        log_warning("%s; the reader's settings will be written again at the next start",
                    error.message);
    value_free(before);
}

enum status reader_state_file_note_link(struct reader_state_file *state_file,
                                        const struct driver *driver, struct link_guess link,
                                        struct error *error) {
    value_put_text(state_file->content, "driver", driver->name);
    struct value *before = value_take(state_file->content, "links");
    struct value *links = value_put(state_file->content, "links", value_new_list());
    struct value *newest = value_append(links, value_new_record());
    value_put_int(newest, "baud", link.baud);
    value_put_int(newest, "address", link.address);
    for (size_t i = 0; i < value_count(before) && links->count < MAX_LINKS; i++)
        if (!value_equal(value_at(before, i), newest))
            value_append(links, value_copy(value_at(before, i)));
    value_free(before);
    return save(state_file, error);
}

void reader_state_file_add_guesses(const struct reader_state_file *state_file,
                                   struct search *search) {
    const struct value *links = value_get(state_file->content, "links");
    struct error unknown;
    if (links && !search->driver)
        registry_find(value_text(state_file->content, "driver", "auto"), &search->driver, &unknown);
    for (size_t i = 0; i < value_count(links) && search->guess_count < MAX_GUESSES; i++)
        search->guesses[search->guess_count++] = (struct link_guess){
            .baud = (int)value_int(value_at(links, i), "baud", 0),
            .address = (int)value_int(value_at(links, i), "address", NO_ADDRESS),
        };
}
