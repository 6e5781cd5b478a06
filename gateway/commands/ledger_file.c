/* A lost file is replaced, since a gateway that could never change a tag again is worse than one
 * that has forgotten a day's ids. The ids that can still be read from it are carried over. */
#include "gateway/commands/ledger_file.h"

#include "base/file.h"
#include "base/log.h"

#include <stdlib.h>

#define VERSION 1

static const struct database_kind ledger_database = {
    .file = STATE_COMMANDS,
    .mode = 0600,
    .settings = "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL;"
                "PRAGMA synchronous = FULL; PRAGMA wal_autocheckpoint = 64;"
                "PRAGMA cache_size = 32; PRAGMA secure_delete = OFF",
    .schema = "CREATE TABLE changes (id TEXT NOT NULL UNIQUE, clock_ms INTEGER NOT NULL,"
              " wall_ms INTEGER, ended INTEGER NOT NULL, shown BLOB NOT NULL, sealed BLOB);"
              "PRAGMA user_version = 1",
};

static const char *path_of(const struct ledger_file *file) {
    return state_dir_path_of(file->dir, STATE_COMMANDS);
}

bool ledger_file_exists(const struct ledger_file *file) {
    return file->database.db || file->is_lost || file_size(path_of(file)) != FILE_IS_MISSING ||
           state_dir_entry(file->dir, STATE_COMMANDS).exists;
}

static void abandon(struct ledger_file *file, enum state_loss loss, bool is_readable) {
    state_dir_note_loss(file->dir, STATE_COMMANDS, loss);
    database_abandon(&file->database);
    if (is_readable && !file->abandoned.db)
        file->abandoned = file->database;
    else
        database_close(&file->database);
    file->database.db = NULL;
    file->is_lost = file->must_set_aside = true;
}

static bool is_damage(int result) {
    return result == SQLITE_CORRUPT || result == SQLITE_NOTADB;
}

void ledger_file_note_result(struct ledger_file *file, int result) {
    if (is_damage(result))
        abandon(file, LOSS_DAMAGED, true);
}

/* Reading from both ends gets past a damaged page in the middle. */
static int copy_rows(struct ledger_file *file) {
    static const char *const queries[] = {"SELECT rowid, * FROM changes ORDER BY rowid",
                                          "SELECT rowid, * FROM changes ORDER BY rowid DESC"};
    sqlite3 *db = file->database.db;
    sqlite3_stmt *put = NULL;
    int result = sqlite3_exec(db, "BEGIN", NULL, NULL, NULL);
    if (!result)
        result = sqlite3_prepare_v2(db,
                                    "INSERT OR IGNORE INTO changes (rowid, id, clock_ms, wall_ms,"
                                    " ended, shown, sealed) VALUES (?, ?, ?, ?, ?, ?, ?)",
                                    -1, &put, NULL);
    int reading = SQLITE_OK;
    for (size_t end = 0; end < 2 && !result && reading != SQLITE_DONE; end++) {
        sqlite3_stmt *get = NULL;
        sqlite3_prepare_v2(file->abandoned.db, queries[end], -1, &get, NULL);
        while (get && !result && (reading = sqlite3_step(get)) == SQLITE_ROW) {
            for (int i = 0; i < sqlite3_column_count(get); i++)
                sqlite3_bind_value(put, i + 1, sqlite3_column_value(get, i));
            sqlite3_step(put);
            result = sqlite3_reset(put);
        }
        sqlite3_finalize(get);
    }
    sqlite3_finalize(put);
    return result ? result : database_commit(&file->database);
}

static enum status set_aside(struct ledger_file *file, struct error *error) {
    char *aside = file_unused_name(path_of(file), ".damaged");
    enum status status = database_set_aside(path_of(file), aside, error);
    if (file_size(aside) > 0)
        log_info("%s is kept as %s", path_of(file), aside);
    free(aside);
    file->must_set_aside = status != STATUS_OK;
    return status;
}

static enum status open_file(struct ledger_file *file, struct error *error) {
    if (state_dir_prepare(file->dir, error) || (file->must_set_aside && set_aside(file, error)))
        return error->code;
    int result = database_open(&file->database, &ledger_database, file->dir, file->is_lost);
    if (!result && file->database.version > VERSION) {
        database_close(&file->database);
        return error_set(error, STATUS_UNSUPPORTED, "it was written by a later version");
    }
    if (!result && file->abandoned.db)
        result = copy_rows(file);
    if (result) {
        if (is_damage(result))
            abandon(file, LOSS_DAMAGED, false);
        database_close(&file->database);
        return error_set(error, STATUS_IO, "%s", sqlite3_errstr(result));
    }
    database_close(&file->abandoned);
    database_confirm(&file->database);
    file->is_lost = false;
    return STATUS_OK;
}

enum status ledger_file_prepare(struct ledger_file *file, struct error *error) {
    if (file->database.db) {
        bool is_readable;
        enum state_loss loss = database_check(&file->database, &is_readable);
        if (!loss)
            return STATUS_OK;
        abandon(file, loss, is_readable);
    }
    enum status status = open_file(file, error);
    return status && file->must_set_aside ? open_file(file, error) : status;
}

void ledger_file_close(struct ledger_file *file) {
    database_close(&file->database);
    database_close(&file->abandoned);
}
