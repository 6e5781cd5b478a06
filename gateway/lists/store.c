/* lists.bin, format 1:
 *
 *     header: "rfid2mqtt lists 1\n" | was_lost 1 | commit 4 | size of the file 8 | hash 8
 *     then changes, each: type 1 | sized list name | sized packed entries | sized note
 *
 * The hash runs over each change in turn, and then over the header before it. A change is appended
 * and synced, and then the header is rewritten and synced. The header lies in one sector, so after
 * a power cut it is the old or the new: what lies past its size never happened, and any fault
 * before that is damage. Once the file is twice as large as the lists, it is replaced by one that
 * has a single change for each.
 *
 * `was_lost` says that an earlier file was lost. A list that has not been replaced since is then
 * unknown, and not empty: an empty list would set off every rule with not_in_list. */
#include "gateway/lists/store.h"

#include "base/file.h"
#include "base/hash.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/random.h"
#include "base/text.h"

#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define MAGIC "rfid2mqtt lists 1\n"
#define HEADER_BYTES (sizeof MAGIC - 1 + 1 + 4 + 8 + 8)
#define MAX_FILE_BYTES ((size_t)1 << 30)
#define SPARE_BYTES 65536
/* Commits are numbered from a random start, and the manifest can be some behind. */
#define NEARBY_COMMITS (UINT32_C(1) << 24)

/* The numbers are stored. */
enum change_type {
    CHANGE_ADD = 0,
    CHANGE_REMOVE = 1,
    CHANGE_REPLACE = 2, /* of the entries and the note */
    CHANGE_NOTE = 3,
};

struct list_change {
    enum change_type type;
    const char *list;
    struct bytes packed;
    struct bytes note;
};

struct stored_list {
    char *name;
    struct list_table *table; /* NULL while it is unknown */
    struct buffer note;
};

struct list_store {
    struct state_dir *dir;
    const char *path;
    struct list_table *empty;
    struct log_latch latch;

    /* The file as it was left. */
    uint32_t commit;
    size_t size; /* 0 while there is none */
    uint64_t hash;
    struct file_version version;
    bool needs_rewrite;

    pthread_mutex_t lock; /* taken to change these, and by other threads to read them */
    struct error read_error;
    bool was_lost;
    struct stored_list lists[MAX_STORED_LISTS];
    size_t count;
};

static size_t index_of(const struct list_store *store, const char *name) {
    size_t i = 0;
    while (i < store->count && !text_equal(store->lists[i].name, name))
        i++;
    return i;
}

/* Adds the list if it is new, for which there must be room. */
static struct stored_list *list_named(struct list_store *store, const char *name) {
    size_t i = index_of(store, name);
    if (i == store->count)
        store->lists[store->count++] =
            (struct stored_list){.name = text_copy(name),
                                 .table = store->was_lost ? NULL : list_table_hold(store->empty)};
    return &store->lists[i];
}

static void drop_list(struct list_store *store, size_t index) {
    struct stored_list *list = &store->lists[index];
    free(list->name);
    list_table_release(list->table);
    buffer_free(&list->note);
    *list = store->lists[--store->count];
}

static void set_note(struct stored_list *list, struct bytes note) {
    struct buffer copy = {0};
    buffer_add_bytes(&copy, note);
    buffer_free(&list->note);
    list->note = copy;
}

/* Returns the new hash. */
static uint64_t pack_change(struct buffer *out, const struct list_change *change, uint64_t hash) {
    size_t start = out->size;
    buffer_add_u8(out, change->type);
    buffer_add_sized(out, bytes_of_text(change->list));
    buffer_add_sized(out, change->packed);
    buffer_add_sized(out, change->note);
    return hash_bytes(hash, bytes_slice(buffer_bytes(out), start, out->size));
}

static void pack_header(uint8_t out[HEADER_BYTES], bool was_lost, uint32_t commit, size_t size,
                        uint64_t hash) {
    struct buffer header = {0};
    buffer_add_text(&header, MAGIC);
    buffer_add_u8(&header, was_lost);
    buffer_add_big(&header, commit, 4);
    buffer_add_big(&header, size, 8);
    buffer_add_big(&header, hash_bytes(hash, buffer_bytes(&header)), 8);
    bytes_copy(out, HEADER_BYTES, buffer_bytes(&header));
    buffer_free(&header);
}

static void note_written(struct list_store *store, size_t size, uint64_t hash) {
    store->size = size;
    store->hash = hash;
    store->version = file_version_of(store->path);
    store->needs_rewrite = false;
    state_dir_set_entry(store->dir, STATE_LISTS, (struct state_entry){true, store->commit});
}

static enum status rewrite(struct list_store *store, struct error *error) {
    struct buffer file = {0};
    buffer_add_big(&file, 0, HEADER_BYTES);
    uint64_t hash = 0;
    for (size_t i = 0; i < store->count; i++) {
        const struct stored_list *list = &store->lists[i];
        const struct list_change change = {list->table ? CHANGE_REPLACE : CHANGE_NOTE, list->name,
                                           list->table ? list_table_packed(list->table) : NO_BYTES,
                                           buffer_bytes(&list->note)};
        hash = pack_change(&file, &change, hash);
    }
    pack_header(file.data, store->was_lost, ++store->commit, file.size, hash);
    enum status status = state_dir_prepare(store->dir, error);
    if (!status)
        status = file_replace(store->path, buffer_bytes(&file), error);
    if (status)
        store->needs_rewrite = true;
    else
        note_written(store, file.size, hash);
    buffer_free(&file);
    return status;
}

static enum status append(struct list_store *store, const struct list_change *change,
                          struct error *error) {
    struct buffer packed = {0};
    uint64_t hash = pack_change(&packed, change, store->hash);
    size_t size = store->size + packed.size;
    if (size > MAX_FILE_BYTES) {
        buffer_free(&packed);
        return error_at(error, 0, "the stored lists would take more than 1 GiB");
    }
    uint8_t header[HEADER_BYTES];
    pack_header(header, store->was_lost, ++store->commit, size, hash);
    int fd = open(store->path, O_WRONLY | O_CLOEXEC);
    enum status status = STATUS_OK;
    if (fd < 0 || lseek(fd, (off_t)store->size, SEEK_SET) < 0 ||
        !file_write_all(fd, buffer_bytes(&packed)) || fsync(fd) != 0 ||
        pwrite(fd, header, sizeof header, 0) != (ssize_t)sizeof header || fsync(fd) != 0) {
        error_system(error, "cannot write %s", store->path);
        status = error->code = STATUS_IO;
        store->needs_rewrite = true; /* the header may have the change all the same */
    } else {
        note_written(store, size, hash);
    }
    if (fd >= 0)
        close(fd);
    buffer_free(&packed);
    return status;
}

static bool replay(struct list_store *store, const struct list_change *change) {
    if (index_of(store, change->list) == MAX_STORED_LISTS)
        return false;
    struct stored_list *list = list_named(store, change->list);
    if (change->type == CHANGE_REPLACE || change->type == CHANGE_NOTE)
        set_note(list, change->note);
    if (change->type == CHANGE_NOTE)
        return true;
    if (change->type == CHANGE_REPLACE || list->table == store->empty) {
        list_table_release(list->table);
        list->table = list_table_new();
    }
    if (!list->table || change->type > CHANGE_NOTE)
        return false;
    if (change->type == CHANGE_REMOVE) {
        list_table_remove(list->table, change->packed);
        return true;
    }
    struct error error;
    return list_table_add(list->table, change->packed, &error) == STATUS_OK;
}

/* Into a store that has no lists. False if the file is damaged. */
static bool parse(struct list_store *store, struct bytes file) {
    struct cursor cursor = cursor_over(file);
    cursor_take(&cursor, sizeof MAGIC - 1);
    store->was_lost = cursor_u8(&cursor) != 0;
    store->commit = cursor_u32(&cursor);
    uint64_t size = cursor_big(&cursor, 8);
    if (size < HEADER_BYTES || size > file.size)
        return false;
    store->size = (size_t)size;
    store->hash = 0;
    cursor = cursor_over(bytes_slice(file, HEADER_BYTES, store->size - HEADER_BYTES));
    bool is_whole = true;
    while (is_whole && cursor.rest.size > 0) {
        struct bytes rest = cursor.rest;
        struct list_change change = {.type = cursor_u8(&cursor)};
        struct bytes name = cursor_take_sized(&cursor);
        change.packed = cursor_take_sized(&cursor);
        change.note = cursor_take_sized(&cursor);
        char *list = memory_copy(name.data, name.size);
        change.list = list;
        is_whole = !cursor.overrun && replay(store, &change);
        free(list);
        store->hash = hash_bytes(store->hash, bytes_slice(rest, 0, rest.size - cursor.rest.size));
    }
    uint8_t header[HEADER_BYTES];
    pack_header(header, store->was_lost, store->commit, store->size, store->hash);
    return is_whole && bytes_start_with(file, (struct bytes){header, sizeof header});
}

static void set_aside(const struct list_store *store) {
    if (file_size(store->path) <= 0)
        return;
    char *aside = file_unused_name(store->path, ".set-aside");
    if (rename(store->path, aside) == 0)
        log_info("%s is kept as %s", store->path, aside);
    free(aside);
}

/* While `read_error` is set, no other thread looks at the lists. */
static void load(struct list_store *store) {
    struct buffer file = {0};
    struct error error = {0};
    store->version = file_version_of(store->path);
    enum status status = file_size(store->path) == FILE_IS_MISSING
                             ? STATUS_NOT_FOUND
                             : file_read(store->path, 2 * MAX_FILE_BYTES, &file, &error);
    struct state_entry expected = state_dir_entry(store->dir, STATE_LISTS);
    enum state_loss loss = LOSS_NONE;
    if (status == STATUS_IO) {
        log_latched(&store->latch, LOG_LEVEL_ERROR, "%s", error.message);
    } else if (file.size == 0) {
        /* state_dir_expect has noted it, and cleared the entry. */
        if (expected.exists || state_dir_has_loss(store->dir, STATE_LISTS))
            loss = status ? LOSS_MISSING : LOSS_EMPTIED;
    } else if (!parse(store, buffer_bytes(&file))) {
        loss = LOSS_DAMAGED;
    } else if (expected.commit && store->commit - expected.commit >= NEARBY_COMMITS) {
        loss = expected.commit - store->commit < NEARBY_COMMITS ? LOSS_INCOMPLETE : LOSS_REPLACED;
    } else {
        note_written(store, store->size, store->hash);
    }
    buffer_free(&file);

    if (loss) {
        while (store->count > 0)
            drop_list(store, 0);
        store->was_lost = store->needs_rewrite = true;
        store->commit = (uint32_t)random_u64();
        /* So that it is lost again at the next start, should no new file be written by then. */
        state_dir_set_entry(store->dir, STATE_LISTS, (struct state_entry){true, store->commit});
        state_dir_note_loss(store->dir, STATE_LISTS, loss);
        set_aside(store);
    }
    for (size_t i = 0; i < store->count; i++) {
        if (store->lists[i].table && store->lists[i].table != store->empty)
            list_table_finish(store->lists[i].table);
    }
    pthread_mutex_lock(&store->lock);
    store->read_error = status == STATUS_IO ? error : (struct error){0};
    pthread_mutex_unlock(&store->lock);
}

/* A file that was only touched, or put back as it was, is no loss. */
static void note_loss_if_changed(struct list_store *store) {
    struct file_version version = file_version_of(store->path);
    if (store->size == 0 || store->needs_rewrite || file_version_equal(version, store->version))
        return;
    struct buffer file = {0};
    struct error error;
    enum status status = file_read(store->path, 2 * MAX_FILE_BYTES, &file, &error);
    struct list_store *found = memory_new(sizeof *found);
    found->empty = store->empty;
    if (!status && parse(found, buffer_bytes(&file)) && found->commit == store->commit &&
        found->hash == store->hash) {
        store->version = version;
    } else if (status != STATUS_IO || file_size(store->path) == FILE_IS_MISSING) {
        enum state_loss changed = file.size > 0 ? LOSS_REPLACED : LOSS_EMPTIED;
        state_dir_note_loss(store->dir, STATE_LISTS, version.inode ? changed : LOSS_MISSING);
        set_aside(store);
        store->needs_rewrite = true;
    }
    while (found->count > 0)
        drop_list(found, 0);
    free(found);
    buffer_free(&file);
}

static bool is_wasteful(const struct list_store *store) {
    size_t needed = 0;
    for (size_t i = 0; i < store->count; i++) {
        const struct stored_list *list = &store->lists[i];
        needed += list->note.size + (list->table ? list_table_packed(list->table).size : 0);
    }
    return store->size > 2 * needed + SPARE_BYTES;
}

void list_store_check(struct list_store *store) {
    if (store->read_error.code)
        load(store);
    if (store->read_error.code)
        return;
    note_loss_if_changed(store);
    struct error error;
    if ((store->needs_rewrite || is_wasteful(store)) && rewrite(store, &error))
        log_latched(&store->latch, LOG_LEVEL_ERROR, "%s", error.message);
}

struct list_store *list_store_open(struct state_dir *dir) {
    struct list_store *store = memory_new(sizeof *store);
    store->dir = dir;
    store->path = state_dir_path_of(dir, STATE_LISTS);
    store->empty = list_table_new();
    list_table_finish(store->empty);
    pthread_mutex_init(&store->lock, NULL);
    store->commit = (uint32_t)random_u64();
    store->read_error.code = STATUS_IO;
    list_store_check(store);
    return store;
}

void list_store_close(struct list_store *store) {
    if (!store)
        return;
    while (store->count > 0)
        drop_list(store, 0);
    list_table_release(store->empty);
    pthread_mutex_destroy(&store->lock);
    free(store);
}

struct list_table *list_store_hold(struct list_store *store, const char *list,
                                   struct error *error) {
    pthread_mutex_lock(&store->lock);
    struct list_table *table = NULL;
    if (store->read_error.code) {
        *error = store->read_error;
    } else {
        size_t i = index_of(store, list);
        table = i < store->count ? store->lists[i].table : store->was_lost ? NULL : store->empty;
        if (!list_table_hold(table))
            error_set(error, STATUS_CONFLICT,
                      "its content is unknown, since lists.bin was lost; send list.replace");
    }
    pthread_mutex_unlock(&store->lock);
    return table;
}

struct bytes list_store_note(const struct list_store *store, const char *list) {
    size_t i = index_of(store, list);
    return i < store->count ? buffer_bytes(&store->lists[i].note) : NO_BYTES;
}

static enum status make_room(struct list_store *store, const char *list, struct error *error) {
    if (index_of(store, list) < MAX_STORED_LISTS)
        return STATUS_OK;
    for (size_t i = 0; i < store->count; i++) {
        if (store->lists[i].table && list_table_count(store->lists[i].table) > 0)
            continue;
        pthread_mutex_lock(&store->lock);
        drop_list(store, i);
        pthread_mutex_unlock(&store->lock);
        store->needs_rewrite = true;
        return STATUS_OK;
    }
    return error_at(error, 0,
                    "%d lists are stored already, with those that are no longer configured; "
                    "declare one of those again, and empty it",
                    MAX_STORED_LISTS);
}

/* `table` is the list after the change, or NULL if it stays. */
static enum status commit(struct list_store *store, const struct list_change *change,
                          struct list_table *table, struct error *error) {
    if (store->read_error.code) {
        *error = store->read_error;
        return error->code;
    }
    note_loss_if_changed(store);
    if (make_room(store, change->list, error))
        return error->code;
    if ((store->size == 0 || store->needs_rewrite || is_wasteful(store)) && rewrite(store, error))
        return error->code;
    if (append(store, change, error))
        return error->code;

    pthread_mutex_lock(&store->lock);
    struct stored_list *list = list_named(store, change->list);
    struct list_table *before = table ? list->table : NULL;
    if (table)
        list->table = list_table_hold(table);
    pthread_mutex_unlock(&store->lock);
    list_table_release(before);
    if (change->type == CHANGE_REPLACE || change->type == CHANGE_NOTE)
        set_note(list, change->note);
    return STATUS_OK;
}

static enum status add_or_remove(struct list_store *store, const struct list_change *change,
                                 struct error *error) {
    struct list_table *before = list_store_hold(store, change->list, error);
    if (!before)
        return error->code;
    struct list_table *table = list_table_copy(before);
    list_table_release(before);
    enum status status = STATUS_OK;
    if (change->type == CHANGE_ADD)
        status = list_table_add(table, change->packed, error);
    else
        list_table_remove(table, change->packed);
    if (!status) {
        list_table_finish(table);
        status = commit(store, change, table, error);
    }
    list_table_release(table);
    return status;
}

enum status list_store_add(struct list_store *store, const char *list, struct bytes packed,
                           struct error *error) {
    return add_or_remove(store, &(struct list_change){CHANGE_ADD, list, packed, NO_BYTES}, error);
}

enum status list_store_remove(struct list_store *store, const char *list, struct bytes packed,
                              struct error *error) {
    return add_or_remove(store, &(struct list_change){CHANGE_REMOVE, list, packed, NO_BYTES},
                         error);
}

enum status list_store_replace(struct list_store *store, const char *list, struct list_table *table,
                               struct bytes note, struct error *error) {
    const struct list_change change = {CHANGE_REPLACE, list, list_table_packed(table), note};
    return commit(store, &change, table, error);
}

enum status list_store_set_note(struct list_store *store, const char *list, struct bytes note,
                                struct error *error) {
    return commit(store, &(struct list_change){CHANGE_NOTE, list, NO_BYTES, note}, NULL, error);
}
