/* Format 1 (SQLite's user_version), one row a change, in the order that they began:
 *
 *     id        as text
 *     clock_ms  when it began, on the ledger's own clock
 *     wall_ms   the same in UTC, or NULL if the box's clock was not synchronised
 *     ended     0 until `shown` has an outcome
 *     shown     a packed value
 *     sealed    the whole change under this run's key, or NULL if it has no secret
 *
 * The ledger's clock counts time that is known to have passed: while the gateway runs, and between
 * two synchronised readings of the wall clock. Setting the date therefore expires no id. */
#include "gateway/commands/ledger.h"

#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "base/value_pack.h"
#include "gateway/commands/ledger_file.h"
#include "gateway/commands/outcome.h"
#include "gateway/commands/secrets.h"
#include "gateway/outbox/wall_clock.h"

#include <inttypes.h>
#include <stdatomic.h>
#include <stdlib.h>

#define REMEMBER_MS (24 * 60 * 60 * INT64_C(1000))

struct ledger {
    const char *path;
    struct ledger_file file;
    _Atomic int64_t max_ids;
    bool has_clock;
    int64_t clock_minus_mono_ms;
    struct wall_clock wall_clock;
    struct seal seal;
    struct log_latch latch;
};

static int64_t ledger_clock_ms(const struct ledger *ledger) {
    return clock_mono_ms() + ledger->clock_minus_mono_ms;
}

static enum status fail(struct ledger *ledger, const char *cause, struct error *error) {
    log_latched(&ledger->latch, LOG_LEVEL_ERROR,
                "cannot use %s: %s; changes to tags and guarded operations are refused meanwhile",
                ledger->path, cause);
    return error_set(error, STATUS_BUSY,
                     "nothing was sent, because the gateway cannot remember ids on its disk: %s",
                     cause);
}

/* NULL on an error, which the next step reports. */
static sqlite3_stmt *prepare(const struct ledger *ledger, const char *sql) {
    sqlite3_stmt *statement = NULL;
    sqlite3_prepare_v2(ledger->file.database.db, sql, -1, &statement, NULL);
    return statement;
}

static int step(const struct ledger *ledger, sqlite3_stmt *statement) {
    return statement ? sqlite3_step(statement) : sqlite3_errcode(ledger->file.database.db);
}

static int run(const struct ledger *ledger, sqlite3_stmt *statement) {
    int code = step(ledger, statement);
    sqlite3_finalize(statement);
    return code == SQLITE_DONE ? SQLITE_OK : code;
}

static int read_number(const struct ledger *ledger, const char *sql, int64_t *number) {
    sqlite3_stmt *statement = prepare(ledger, sql);
    int code = step(ledger, statement);
    *number = code == SQLITE_ROW ? sqlite3_column_int64(statement, 0) : 0;
    sqlite3_finalize(statement);
    return code == SQLITE_ROW ? SQLITE_OK : code;
}

static int resume_clock(struct ledger *ledger) {
    sqlite3_stmt *last =
        prepare(ledger, "SELECT clock_ms, wall_ms FROM changes ORDER BY rowid DESC LIMIT 1");
    int code = step(ledger, last);
    struct stamp now = clock_now();
    int64_t clock_ms = code == SQLITE_ROW ? sqlite3_column_int64(last, 0) : 0;
    int64_t wall_ms = code == SQLITE_ROW ? sqlite3_column_int64(last, 1) : 0;
    if (ledger->wall_clock.synced && wall_ms > 0 && wall_ms < now.wall_ms)
        clock_ms += now.wall_ms - wall_ms;
    ledger->clock_minus_mono_ms = clock_ms - now.mono_ms;
    sqlite3_finalize(last);
    return code == SQLITE_ROW || code == SQLITE_DONE ? SQLITE_OK : code;
}

static enum status fail_with(struct ledger *ledger, int code, struct error *error) {
    ledger_file_note_result(&ledger->file, code);
    return fail(ledger, sqlite3_errstr(code), error);
}

static enum status ensure_open(struct ledger *ledger, struct error *error) {
    struct error cause;
    if (ledger_file_prepare(&ledger->file, &cause))
        return fail(ledger, cause.message, error);
    int code = ledger->has_clock ? SQLITE_OK : resume_clock(ledger);
    ledger->has_clock = !code;
    return code ? fail_with(ledger, code, error) : STATUS_OK;
}

/* Ends a transaction, whose work so far has come to `code`. */
static int commit(struct ledger *ledger, int code) {
    if (!code)
        code = database_commit(&ledger->file.database);
    if (code)
        sqlite3_exec(ledger->file.database.db, "ROLLBACK", NULL, NULL, NULL);
    return code;
}

static struct value *column_value(sqlite3_stmt *statement, int column) {
    struct cursor cursor = cursor_over(database_column_bytes(statement, column));
    return value_unpack(&cursor);
}

/* Binds ?1 to the id, ?2 to `shown` and ?3 to `sealed`. */
static sqlite3_stmt *prepare_change(const struct ledger *ledger, const char *sql,
                                    const struct change *change) {
    sqlite3_stmt *statement = prepare(ledger, sql);
    if (!statement)
        return NULL;
    struct buffer blob = {0};
    sqlite3_bind_text(statement, 1, change->id, -1, SQLITE_TRANSIENT);
    value_pack(change->shown, &blob);
    sqlite3_bind_blob(statement, 2, blob.data, (int)blob.size, SQLITE_TRANSIENT);
    blob.size = 0;
    if (change->whole && !value_equal(change->whole, change->shown))
        seal_encrypt(&ledger->seal, change->whole, &blob);
    if (blob.size > 0)
        sqlite3_bind_blob(statement, 3, blob.data, (int)blob.size, SQLITE_TRANSIENT);
    buffer_free(&blob);
    return statement;
}

static const char store_outcome[] =
    "UPDATE changes SET ended = 1, shown = ?2, sealed = ?3 WHERE id = ?1";

/* One statement, bound by prepare_change, as a transaction. */
static int update(struct ledger *ledger, const char *sql, const struct change *change) {
    int code = sqlite3_exec(ledger->file.database.db, "BEGIN", NULL, NULL, NULL);
    return commit(ledger, code ? code : run(ledger, prepare_change(ledger, sql, change)));
}

static struct value *unknown_outcome(void) {
    struct error error;
    error_set(&error, STATUS_OUTCOME_UNKNOWN,
              "the gateway began this change and did not record its end; look at what it was to "
              "change, and use a new id to try again");
    return outcome_new(NULL, &error);
}

static void end_interrupted(struct ledger *ledger,
                            void (*interrupted)(void *context, const struct change *change),
                            void *context) {
    sqlite3_stmt *rows = prepare(ledger, "SELECT id, shown FROM changes WHERE NOT ended");
    while (step(ledger, rows) == SQLITE_ROW) {
        struct change change = {.id = text_copy((const char *)sqlite3_column_text(rows, 0)),
                                .shown = column_value(rows, 1)};
        if (value_is(change.shown, VALUE_RECORD)) {
            value_put(change.shown, "outcome", unknown_outcome());
            interrupted(context, &change);
            update(ledger, store_outcome, &change);
        }
        value_free(change.shown);
        free(change.id);
    }
    sqlite3_finalize(rows);
}

struct ledger *ledger_open(struct state_dir *dir,
                           void (*interrupted)(void *context, const struct change *change),
                           void *context) {
    struct ledger *ledger = memory_new(sizeof *ledger);
    ledger->path = state_dir_path_of(dir, STATE_COMMANDS);
    ledger->file.dir = dir;
    ledger->wall_clock = wall_clock_read();
    seal_init(&ledger->seal);
    struct error error;
    if (ledger_file_exists(&ledger->file) && ensure_open(ledger, &error) == STATUS_OK)
        end_interrupted(ledger, interrupted, context);
    return ledger;
}

void ledger_check_file(struct ledger *ledger) {
    struct error error;
    if (ledger->file.database.db || ledger->file.is_lost)
        ensure_open(ledger, &error);
}

void ledger_close(struct ledger *ledger) {
    ledger_check_file(ledger);
    ledger_file_close(&ledger->file);
    free(ledger);
}

void ledger_set_limit(struct ledger *ledger, int64_t max_ids) {
    ledger->max_ids = max_ids;
}

enum status ledger_conflict(struct error *error) {
    return error_set(error, STATUS_CONFLICT,
                     "this id was used for a different change within 24 hours; use a new one");
}

/* Secrets can be compared, and given back, only by the run that sealed them. */
static enum status recall_row(const struct ledger *ledger, sqlite3_stmt *row,
                              const struct change *change, struct value **outcome,
                              struct error *error) {
    struct value *whole = seal_decrypt(&ledger->seal, database_column_bytes(row, 1));
    struct value *stored = whole ? whole : column_value(row, 0);
    bool is_same = value_equal(value_get(stored, "request"),
                               value_get(whole ? change->whole : change->shown, "request"));
    if (is_same)
        *outcome = value_get(stored, "outcome") ? value_take(stored, "outcome") : unknown_outcome();
    value_free(stored);
    return is_same ? STATUS_OK : ledger_conflict(error);
}

enum status ledger_recall(struct ledger *ledger, const struct change *change,
                          struct value **outcome, struct error *error) {
    *outcome = NULL;
    if (!ledger_file_exists(&ledger->file))
        return STATUS_OK;
    if (ensure_open(ledger, error))
        return error->code;
    sqlite3_stmt *row =
        prepare(ledger, "SELECT shown, sealed FROM changes WHERE id = ?1 AND clock_ms > ?2");
    sqlite3_bind_text(row, 1, change->id, -1, SQLITE_STATIC);
    sqlite3_bind_int64(row, 2, ledger_clock_ms(ledger) - REMEMBER_MS);
    int code = step(ledger, row);
    enum status status =
        code == SQLITE_ROW ? recall_row(ledger, row, change, outcome, error) : STATUS_OK;
    sqlite3_finalize(row);
    return code == SQLITE_ROW || code == SQLITE_DONE ? status : fail_with(ledger, code, error);
}

/* Deletes a few expired ids, and counts the rest. A few at each change keep up, and no change waits
 * for a whole day's ids to be deleted. */
static int forget_oldest(const struct ledger *ledger, int64_t *remembered) {
    sqlite3_stmt *statement =
        prepare(ledger, "DELETE FROM changes WHERE clock_ms <= ?1 AND rowid IN"
                        " (SELECT rowid FROM changes ORDER BY rowid LIMIT 64)");
    sqlite3_bind_int64(statement, 1, ledger_clock_ms(ledger) - REMEMBER_MS);
    int code = run(ledger, statement);
    return code ? code
                : read_number(ledger,
                              "SELECT (SELECT max(rowid) FROM changes) -"
                              " (SELECT min(rowid) FROM changes) + 1",
                              remembered);
}

/* It replaces only a row that has expired, since any other would have been recalled. */
static int insert(struct ledger *ledger, const struct change *change) {
    sqlite3_stmt *statement = prepare_change(
        ledger, "INSERT OR REPLACE INTO changes VALUES (?1, ?4, ?5, 0, ?2, ?3)", change);
    sqlite3_bind_int64(statement, 4, ledger_clock_ms(ledger));
    wall_clock_refresh(&ledger->wall_clock, true);
    if (ledger->wall_clock.synced)
        sqlite3_bind_int64(statement, 5, clock_wall_ms());
    return run(ledger, statement);
}

enum status ledger_begin(struct ledger *ledger, const struct change *change, struct error *error) {
    if (ensure_open(ledger, error))
        return error->code;
    int64_t max_ids = ledger->max_ids;
    int64_t remembered = 0;
    int code = sqlite3_exec(ledger->file.database.db, "BEGIN", NULL, NULL, NULL);
    if (!code)
        code = forget_oldest(ledger, &remembered);
    if (!code && remembered < max_ids)
        code = insert(ledger, change);
    code = commit(ledger, code);
    if (code)
        return fail_with(ledger, code, error);
    if (log_latch_clear(&ledger->latch))
        log_info("%s can be written again", ledger->path);
    if (remembered >= max_ids)
        return error_set(error, STATUS_BUSY,
                         "nothing was sent, because the gateway already remembers %" PRId64
                         " changes of the last 24 hours; raise commands.max_remembered_ids",
                         remembered);
    return STATUS_OK;
}

static void update_or_log(struct ledger *ledger, const char *sql, const struct change *change) {
    struct error error;
    if (ensure_open(ledger, &error))
        return;
    int code = update(ledger, sql, change);
    if (code)
        fail_with(ledger, code, &error);
}

void ledger_end(struct ledger *ledger, const struct change *change) {
    update_or_log(ledger, store_outcome, change);
}

void ledger_cancel(struct ledger *ledger, const struct change *change) {
    update_or_log(ledger, "DELETE FROM changes WHERE id = ?1", change);
}
