#include "gateway/state/database.h"

#include "base/file.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/random.h"
#include "base/text.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

/* From SQLite's "Database File Format". */
#define FILE_MAGIC "SQLite format 3"
#define APPLICATION_ID_AT 68
#define LOG_MAGIC 0x377F0682 /* the lowest bit is set where the checksums are big-endian */
#define LOG_HEADER_BYTES 32
#define LOG_CHECKSUM_AT 24

/* How far two commit numbers can be apart in one database's life between two syncs or checks. */
#define NEARBY_COMMITS (UINT32_C(1) << 20)
/* SQLite may cut a long log back to journal_size_limit, which must be at least this. */
#define SHORTEST_CUT_LOG_BYTES (1024 * 1024)

/* SQLite would discard such a log, with every commit in it, and report nothing. */
static bool log_has_bad_header(const char *path) {
    uint8_t header[LOG_HEADER_BYTES + 1];
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return false;
    bool has_frames = pread(fd, header, sizeof header, 0) == (ssize_t)sizeof header;
    close(fd);
    if (!has_frames)
        return false;

    struct cursor cursor = cursor_over((struct bytes){header, LOG_HEADER_BYTES});
    uint32_t magic = cursor_u32(&(struct cursor){.rest = cursor.rest});
    uint32_t sums[2] = {0};
    for (size_t word = 0; word < LOG_CHECKSUM_AT / 4; word++) {
        uint64_t number = magic & 1 ? cursor_big(&cursor, 4) : cursor_little(&cursor, 4);
        sums[word % 2] += (uint32_t)number + sums[1 - word % 2];
    }
    return (magic & ~1U) != LOG_MAGIC || cursor_u32(&cursor) != sums[0] ||
           cursor_u32(&cursor) != sums[1];
}

/* False where the main file has no header. It is read through SQLite's descriptor, since closing
 * another would drop SQLite's lock. */
static bool read_commit_in_file(const struct database *database, uint32_t *commit) {
    uint8_t header[APPLICATION_ID_AT + sizeof *commit] = {0};
    sqlite3_file *file = NULL;
    sqlite3_file_control(database->db, "main", SQLITE_FCNTL_FILE_POINTER, &file);
    if (!file || !file->pMethods || file->pMethods->xRead(file, header, sizeof header, 0))
        return false;
    struct cursor cursor = cursor_over((struct bytes){header, sizeof header});
    if (!bytes_start_with(cursor_take(&cursor, APPLICATION_ID_AT), bytes_of_text(FILE_MAGIC)))
        return false;
    *commit = cursor_u32(&cursor);
    return true;
}

static const char *log_path(const struct database *database) {
    return sqlite3_filename_wal(sqlite3_db_filename(database->db, "main"));
}

/* A file's identity is taken once and its size only grows, so that what someone does to it during
 * a commit is not taken for that commit's work. */
static void remember_file(struct database_file *file, const char *path) {
    struct stat status;
    if (stat(path, &status) != 0)
        return;
    if (!file->inode)
        *file = (struct database_file){.device = status.st_dev, .inode = status.st_ino};
    if (status.st_size > file->size)
        file->size = status.st_size;
}

static void remember_files(struct database *database) {
    remember_file(&database->main, state_dir_path_of(database->dir, database->kind->file));
    remember_file(&database->log, log_path(database));
    if (database->log.size > SHORTEST_CUT_LOG_BYTES)
        database->log.size = SHORTEST_CUT_LOG_BYTES;
    read_commit_in_file(database, &database->commit_in_file);
}

static enum state_loss check_file(const struct database_file *file, const char *path) {
    struct stat status;
    if (!file->inode)
        return LOSS_NONE;
    if (stat(path, &status) != 0)
        return errno == ENOENT || errno == ENOTDIR ? LOSS_MISSING : LOSS_NONE;
    if (status.st_dev != file->device || status.st_ino != file->inode)
        return LOSS_REPLACED;
    if (status.st_size >= file->size)
        return LOSS_NONE;
    return status.st_size == 0 ? LOSS_EMPTIED : LOSS_INCOMPLETE;
}

enum state_loss database_check(struct database *database, bool *is_readable) {
    uint32_t commit;
    bool has_header = read_commit_in_file(database, &commit);
    *is_readable = !has_header || commit == database->commit_in_file;
    if (!*is_readable)
        return LOSS_REPLACED;
    enum state_loss loss =
        check_file(&database->main, state_dir_path_of(database->dir, database->kind->file));
    if (loss)
        return loss;
    if (!has_header && database->main.size > 0)
        return LOSS_DAMAGED;
    if (check_file(&database->log, log_path(database)) || log_has_bad_header(log_path(database)))
        return LOSS_INCOMPLETE;
    return LOSS_NONE;
}

void database_confirm(struct database *database) {
    database->is_in_manifest = true;
    state_dir_set_entry(database->dir, database->kind->file,
                        (struct state_entry){.exists = true, .commit = database->commit});
}

int database_commit(struct database *database) {
    uint32_t next = database->commit ? database->commit + 1 : 0;
    while (!next)
        next = (uint32_t)random_u64();
    char text[64];
    snprintf(text, sizeof text, "PRAGMA application_id = %d; COMMIT", (int32_t)next);
    int result = sqlite3_exec(database->db, text, NULL, NULL, NULL);
    remember_files(database);
    if (result != SQLITE_OK)
        return result;
    database->commit = next;
    if (database->is_in_manifest)
        database_confirm(database);
    return SQLITE_OK;
}

int database_checkpoint(struct database *database) {
    int result =
        sqlite3_wal_checkpoint_v2(database->db, NULL, SQLITE_CHECKPOINT_RESTART, NULL, NULL);
    remember_files(database);
    return result;
}

static int read_pragma(const struct database *database, const char *text, int *number) {
    sqlite3_stmt *statement = NULL;
    int result = sqlite3_prepare_v2(database->db, text, -1, &statement, NULL);
    if (result == SQLITE_OK && (result = sqlite3_step(statement)) == SQLITE_ROW) {
        *number = sqlite3_column_int(statement, 0);
        result = SQLITE_OK;
    }
    sqlite3_finalize(statement);
    return result;
}

/* Returns whether the log held commits that are now out of reach. */
static bool set_aside_unusable_log(const char *path) {
    char *log = text_format("%s-wal", path);
    int64_t size = file_size(path);
    bool is_unusable =
        size == 0 || size == FILE_IS_MISSING ? file_size(log) > 0 : log_has_bad_header(log);
    if (is_unusable) {
        char *aside = file_unused_name(log, ".damaged");
        if (rename(log, aside) == 0)
            log_info("%s is kept as %s", log, aside);
        free(aside);
    }
    free(log);
    return is_unusable;
}

static enum state_loss compare_with_manifest(const struct database *database) {
    struct state_entry entry = state_dir_entry(database->dir, database->kind->file);
    if (entry.exists && database->version == 0)
        return LOSS_INCOMPLETE;
    if (!entry.commit || database->commit - entry.commit < NEARBY_COMMITS)
        return LOSS_NONE;
    return entry.commit - database->commit < NEARBY_COMMITS ? LOSS_INCOMPLETE : LOSS_REPLACED;
}

/* The manifest's entry is cleared, so that a further attempt to open notes no second loss. */
static void note_outdated(struct database *database, enum state_loss loss) {
    database->is_outdated = true;
    state_dir_note_loss(database->dir, database->kind->file, loss);
    state_dir_set_entry(database->dir, database->kind->file, (struct state_entry){0});
}

int database_open(struct database *database, const struct database_kind *kind,
                  struct state_dir *dir, bool replacement) {
    *database = (struct database){.kind = kind, .dir = dir};
    const char *path = state_dir_path_of(dir, kind->file);
    if (!replacement) {
        state_dir_expect(dir, kind->file);
        if (set_aside_unusable_log(path) && state_dir_entry(dir, kind->file).exists)
            note_outdated(database, LOSS_INCOMPLETE);
    }

    int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, kind->mode);
    if (fd >= 0)
        close(fd);
    int flags = SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_NOMUTEX;
    int result = sqlite3_open_v2(path, &database->db, flags, NULL);
    if (!result && sqlite3_db_readonly(database->db, "main") == 1)
        result = SQLITE_READONLY;
    if (!result)
        result = sqlite3_exec(database->db, kind->settings, NULL, NULL, NULL);
    int commit = 0;
    if (!result)
        result = read_pragma(database, "PRAGMA application_id", &commit);
    if (!result)
        result = read_pragma(database, "PRAGMA user_version", &database->version);
    if (result)
        return result;

    database->commit = (uint32_t)commit;
    remember_files(database);
    enum state_loss loss = replacement ? LOSS_NONE : compare_with_manifest(database);
    if (loss)
        note_outdated(database, loss);
    if (database->version == 0) {
        result = sqlite3_exec(database->db, "BEGIN", NULL, NULL, NULL);
        if (!result)
            result = sqlite3_exec(database->db, kind->schema, NULL, NULL, NULL);
        if (!result)
            result = database_commit(database);
        if (!result)
            result = read_pragma(database, "PRAGMA user_version", &database->version);
    }
    /* SQLite ignores a failure to sync the folder in which it has just made the log. */
    if (!result && !file_sync_folder_of(path))
        result = SQLITE_IOERR;
    if (!result && !replacement)
        database_confirm(database);
    return result;
}

void database_close(struct database *database) {
    sqlite3_close(database->db);
    database->db = NULL;
}

void database_abandon(struct database *database) {
    if (database->db)
        sqlite3_db_config(database->db, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, NULL);
}

enum status database_set_aside(const char *path, const char *aside, struct error *error) {
    enum status status = STATUS_OK;
    /* The log goes first, or after a crash it could be taken for a new database's. */
    const char *const suffixes[] = {"-wal", ""};
    for (size_t i = 0; i < COUNT_OF(suffixes) && !status; i++) {
        char *from = text_format("%s%s", path, suffixes[i]);
        char *to = text_format("%s%s", aside, suffixes[i]);
        int64_t size = file_size(from);
        if (size != FILE_IS_MISSING && (size == 0 ? unlink(from) : rename(from, to)) != 0)
            status = error_system(error, "cannot set %s aside", from);
        free(from);
        free(to);
    }
    return status;
}

struct bytes database_column_bytes(sqlite3_stmt *statement, int index) {
    const uint8_t *data = sqlite3_column_blob(statement, index);
    return (struct bytes){data, (size_t)sqlite3_column_bytes(statement, index)};
}
