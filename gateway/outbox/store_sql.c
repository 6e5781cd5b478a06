#include "gateway/outbox/store_sql.h"

#include "base/text.h"

#include <errno.h>
#include <string.h>

static const char *const statement_texts[STATEMENT_COUNT] = {
    [PUT_RUN] = "REPLACE INTO run VALUES (1, ?, ?, ?)",
    [PUT_STREAM] = "REPLACE INTO streams VALUES (?, ?, ?, ?)",
    [PUT_SEGMENT] = "REPLACE INTO blocks VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
    [PUT_PROGRESS] = "UPDATE blocks SET released = ? WHERE id = ?",
    [PUT_SLICE] = "REPLACE INTO slices VALUES (?, ?)",
    [PUT_GAPS] = "INSERT INTO gaps VALUES (?)",
    [PUT_READER] = "INSERT INTO readers VALUES (?, ?)",
    [DELETE_SEGMENT] = "DELETE FROM blocks WHERE id = ?",
    [DELETE_SLICES] = "DELETE FROM slices WHERE id >= ? AND id < ?",
    [GET_RUN] = "SELECT * FROM run",
    [GET_STREAMS] = "SELECT * FROM streams",
    [GET_SEGMENTS] = "SELECT * FROM blocks WHERE id >= ? ORDER BY id",
    [GET_SLICES] = "SELECT * FROM slices WHERE id >= ? AND id < ? ORDER BY id",
    [GET_GAPS] = "SELECT * FROM gaps",
    [GET_READERS] = "SELECT * FROM readers",
};

void sql_fail(struct store *store, enum store_fault_kind kind, const char *message) {
    if (store->failed)
        return;
    store->failed = true;
    store->fault.kind = kind;
    text_set(store->fault.message, sizeof store->fault.message, message);
}

void sql_check(struct store *store, int result) {
    if (result == SQLITE_OK || result == SQLITE_DONE || result == SQLITE_ROW)
        return;
    int cause = sqlite3_system_errno(store->database.db);
    bool from_system = (result == SQLITE_IOERR || result == SQLITE_CANTOPEN) && cause != 0;
    if (result == SQLITE_FULL || (from_system && cause == ENOSPC))
        sql_fail(store, STORE_FULL, "no space is left");
    else if (result == SQLITE_READONLY)
        sql_fail(store, STORE_FAILED, "the file is read-only");
    else if (result == SQLITE_CORRUPT || result == SQLITE_NOTADB || result == SQLITE_ERROR)
        /* ERROR: the tables are not ours */
        sql_fail(store, STORE_DAMAGED, sqlite3_errmsg(store->database.db));
    else /* SQLite's second, read-only try at a file hides the true cause behind ENOENT */
        sql_fail(store, STORE_FAILED,
                 from_system && cause != ENOENT ? strerror(cause) : sqlite3_errstr(result));
}

bool sql_finish(struct store *store, struct store_fault *fault) {
    for (size_t i = 0; i < STATEMENT_COUNT; i++)
        sqlite3_reset(store->statements[i]);
    if (!store->failed)
        return true;
    if (store->database.db && !sqlite3_get_autocommit(store->database.db))
        sqlite3_exec(store->database.db, "ROLLBACK", NULL, NULL, NULL);
    *fault = store->fault;
    store->failed = false;
    return false;
}

void sql_execute(struct store *store, const char *text) {
    if (!store->failed)
        sql_check(store, sqlite3_exec(store->database.db, text, NULL, NULL, NULL));
}

sqlite3_stmt *sql_prepare(struct store *store, enum statement which) {
    if (!store->failed && !store->statements[which])
        sql_check(store, sqlite3_prepare_v2(store->database.db, statement_texts[which], -1,
                                            &store->statements[which], NULL));
    return store->failed ? NULL : store->statements[which];
}

bool sql_step(struct store *store, sqlite3_stmt *statement) {
    if (store->failed)
        return false;
    int result = sqlite3_step(statement);
    sql_check(store, result);
    if (result != SQLITE_ROW)
        sqlite3_reset(statement);
    return result == SQLITE_ROW;
}
