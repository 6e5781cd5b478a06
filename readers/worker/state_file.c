/* Format 2: the line "rfid2mqtt reader 2", then a packed record (base/value_pack.h):
 *   link_key   port, baud rate and address as configured when `links` was written
 *   links      [{baud, address}], newest first
 *   driver     the driver that `links` were given through
 *   identity   port, driver, model, firmware and serial number of the reader that took `settings`
 *   settings   uniform settings, and as futile_KEY: [wanted, told] of a write that did not hold
 *   pins_key   port and address as configured when `resting` was written
 *   resting    {pins, levels}, as in struct resting_pins
 * Format 1 is the same without the last two. */
#include "readers/worker/state_file.h"

#include "base/file.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "base/value_pack.h"
#include "readers/registry.h"
#include "readers/worker/worker.h"

#include <libgen.h>
#include <stdlib.h>

#define HEADER_1 "rfid2mqtt reader 1\n"
#define HEADER "rfid2mqtt reader 2\n"
#define MAX_FILE_SIZE 65536
#define MAX_LINKS (MAX_HINTED_LINKS - 1)
#define ALL_PINS (((1u << MAX_PINS) - 1) << 1)

/* Each write waits for the one before it, so the newest content is the last to be written. */
struct file_write {
    const char *path;
    struct buffer content;
    struct file_write *earlier; /* that may still be running, or NULL; freed by this one */
    pthread_t thread;           /* of a write that nobody waits for */
    enum status status;
    struct error error;
};

struct reader_state_file {
    char *path; /* NULL: kept in memory only */
    struct value *content;
    struct file_write *running; /* the last write that nobody waits for, or NULL */
};

static struct value *read_content(const char *path) {
    struct buffer file = {0};
    struct error error;
    struct value *content = NULL;
    if (file_read(path, MAX_FILE_SIZE, &file, &error) != STATUS_NOT_FOUND) {
        struct cursor cursor = cursor_over(buffer_bytes(&file));
        struct bytes header = cursor_take(&cursor, sizeof HEADER - 1);
        if (bytes_equal(header, bytes_of_text(HEADER)) ||
            bytes_equal(header, bytes_of_text(HEADER_1)))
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

struct reader_state_file *state_file_load(const char *state_dir,
                                          const struct reader_config *config) {
    struct reader_state_file *file = memory_new(sizeof *file);
    file->path = state_dir ? text_format("%s/readers/%s", state_dir, config->name) : NULL;
    file->content = file->path ? read_content(file->path) : value_new_record();
    bind_to(file->content, "link_key",
            text_format("%s %d %d", config->port, config->baud, config->address), "links");
    bind_to(file->content, "pins_key", text_format("%s %d", config->port, config->address),
            "resting");
    return file;
}

void state_file_free(struct reader_state_file *file) {
    free(file->path);
    value_free(file->content);
    free(file);
}

static struct file_write *new_write(struct reader_state_file *file) {
    struct file_write *write = memory_new(sizeof *write);
    *write = (struct file_write){.path = file->path, .earlier = file->running};
    file->running = NULL;
    buffer_add_text(&write->content, HEADER);
    value_pack(file->content, &write->content);
    return write;
}

static void join_and_free(void *context) {
    struct file_write *write = context;
    pthread_join(write->thread, NULL);
    free(write);
}

static void write_file(void *context) {
    struct file_write *write = context;
    if (write->earlier)
        join_and_free(write->earlier);
    char *copy = text_copy(write->path);
    write->status = file_make_folder(dirname(copy), &write->error);
    if (!write->status)
        write->status = file_replace(write->path, buffer_bytes(&write->content), &write->error);
    free(copy);
    buffer_free(&write->content);
}

static enum status save(struct managed_reader *managed, struct error *error) {
    if (!managed->state_file->path)
        return STATUS_OK;
    struct file_write *write = new_write(managed->state_file);
    worker_yield_during(managed, write_file, write);
    enum status status = write->status;
    if (status)
        *error = write->error;
    free(write);
    return status;
}

const struct value *state_file_settings(struct managed_reader *managed) {
    const struct reader *reader = &managed->reader;
    const struct reader_identity *identity = &reader->identity;
    bind_to(managed->state_file->content, "identity",
            text_format("%s|%s|%s|%s|%s", reader->config->port, reader->driver->name,
                        identity->model, identity->firmware, identity->serial),
            "settings");
    return value_get(managed->state_file->content, "settings");
}

void state_file_note_settings(struct managed_reader *managed, const struct value *settings) {
    struct value *content = managed->state_file->content;
    struct value *before = value_take(content, "settings");
    struct value *after = settings && before ? value_copy(before) : value_new_record();
    value_put_all(value_put(content, "settings", after), settings);
    struct error error;
    if ((before || after->count) && !value_equal(before, after) && save(managed, &error))
        log_warning("%s; the reader's settings will be written again at the next start",
                    error.message);
    value_free(before);
}

static void add_newest_link(struct value *content, struct link link) {
    struct value *before = value_take(content, "links");
    struct value *links = value_put(content, "links", value_new_list());
    struct value *newest = value_append(links, value_new_record());
    value_put_int(newest, "baud", link.baud);
    value_put_int(newest, "address", link.address);
    for (size_t i = 0; i < value_count(before) && links->count < MAX_LINKS; i++)
        if (!value_equal(value_at(before, i), newest))
            value_append(links, value_copy(value_at(before, i)));
    value_free(before);
}

enum status state_file_note_link_change(struct managed_reader *managed, struct link from,
                                        struct link to, struct error *error) {
    struct value *content = managed->state_file->content;
    value_put_text(content, "driver", managed->reader.driver->name);
    add_newest_link(content, from);
    add_newest_link(content, to);
    return save(managed, error);
}

void state_file_add_hints(const struct managed_reader *managed, struct detect_hints *hints) {
    const struct value *content = managed->state_file->content;
    const struct value *links = value_get(content, "links");
    struct error unknown;
    if (links && !hints->driver)
        registry_find(value_text(content, "driver", "auto"), &hints->driver, &unknown);
    for (size_t i = 0; i < value_count(links) && hints->link_count < MAX_HINTED_LINKS; i++)
        hints->links[hints->link_count++] = (struct link){
            .baud = (int)value_int(value_at(links, i), "baud", 0),
            .address = (int)value_int(value_at(links, i), "address", NO_ADDRESS),
        };
}

struct resting_pins state_file_resting_pins(const struct managed_reader *managed) {
    const struct value *resting = value_get(managed->state_file->content, "resting");
    unsigned pins = (unsigned)value_int(resting, "pins", 0) & ALL_PINS;
    return (struct resting_pins){pins, (unsigned)value_int(resting, "levels", 0) & pins};
}

/* Returns whether there is something to write. */
static bool put_resting_pins(struct managed_reader *managed, struct resting_pins resting) {
    struct resting_pins before = state_file_resting_pins(managed);
    resting.levels &= resting.pins;
    if (resting.pins == before.pins && resting.levels == before.levels)
        return false;
    struct value *record = value_put(managed->state_file->content, "resting", value_new_record());
    value_put_int(record, "pins", resting.pins);
    value_put_int(record, "levels", resting.levels);
    return managed->state_file->path != NULL;
}

static void *write_resting_pins(void *context) {
    struct file_write *write = context;
    write_file(write);
    if (write->status)
        log_warning("%s; after a crash, a pin may be left at the wrong level",
                    write->error.message);
    return NULL;
}

void state_file_note_resting_pins(struct managed_reader *managed, struct resting_pins resting) {
    struct error error;
    if (put_resting_pins(managed, resting) && save(managed, &error))
        log_warning("%s; after a crash, a pin of reader %s may be left at the wrong level",
                    error.message, managed->name);
}

void state_file_note_resting_pins_soon(struct managed_reader *managed,
                                       struct resting_pins resting) {
    if (!put_resting_pins(managed, resting))
        return;
    struct file_write *write = new_write(managed->state_file);
    if (worker_start_thread(&write->thread, write_resting_pins, write) == 0) {
        managed->state_file->running = write;
    } else {
        write_resting_pins(write);
        free(write);
    }
}

void state_file_finish_notes(struct managed_reader *managed) {
    struct file_write *running = managed->state_file->running;
    managed->state_file->running = NULL;
    if (running)
        worker_yield_during(managed, join_and_free, running);
}
