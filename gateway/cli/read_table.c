#include "gateway/cli/read_table.h"

#include "base/hash.h"
#include "base/memory.h"
#include "base/text.h"
#include "readers/core/gs1.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <unistd.h>

#define MAX_ROWS 4096
#define HEADING_LINES 4
#define NARROWEST_ID 24
#define RATE_WINDOW_MS 1000

struct row {
    uint64_t identity;
    char id[2 * MAX_EPC_BYTES + 1];
    char tid[2 * MAX_TID_BYTES + 1];
    char gs1[192]; /* empty unless it is shown */
    char strength[24];
    int antenna;
    uint64_t count;
    int64_t seen_ms;
};

struct read_table {
    pthread_mutex_t lock;
    bool shows_gs1;
    struct row rows[MAX_ROWS];
    size_t count;
    uint64_t reads_before;
    int64_t window_start_ms;
    uint64_t reads_per_s;
    int lines_drawn;
};

struct read_table *read_table_new(bool shows_gs1) {
    struct read_table *table = memory_new(sizeof *table);
    pthread_mutex_init(&table->lock, NULL);
    table->shows_gs1 = shows_gs1;
    table->window_start_ms = clock_mono_ms();
    return table;
}

void read_table_free(struct read_table *table) {
    if (table)
        pthread_mutex_destroy(&table->lock);
    free(table);
}

/* A full table gives up the tag that it has not seen for longest. */
static struct row *row_for(struct read_table *table, uint64_t identity) {
    struct row *oldest = table->rows;
    for (struct row *row = table->rows; row < table->rows + table->count; row++) {
        if (row->identity == identity)
            return row;
        oldest = row->seen_ms < oldest->seen_ms ? row : oldest;
    }
    struct row *row = table->count < MAX_ROWS ? &table->rows[table->count++] : oldest;
    *row = (struct row){.identity = identity};
    return row;
}

/* The URI shows the scheme and the company prefix, which leaves room for the key in 80 columns. */
static void set_gs1(struct row *row, const struct tag_report *report) {
    struct gs1 gs1;
    if (!gs1_decode_report(report, &gs1))
        return;
    struct buffer text = {0};
    buffer_printf(&text, "  %s", gs1.uri);
    for (size_t i = 0; i < gs1.field_count; i++)
        if (!text_equal(gs1.fields[i].name, "company_prefix"))
            buffer_printf(&text, "  %s %s", gs1.fields[i].name, gs1.fields[i].text);
    text_set(row->gs1, sizeof row->gs1, buffer_text(&text));
    buffer_free(&text);
}

void read_table_add(struct read_table *table, const struct tag_report *report) {
    pthread_mutex_lock(&table->lock);
    struct row *row = row_for(table, hash_bytes(hash_bytes(0, report->epc), report->tid));
    bytes_to_hex(report->epc, row->id, sizeof row->id);
    bytes_to_hex(report->tid, row->tid, sizeof row->tid);
    if (table->shows_gs1 && !row->count)
        set_gs1(row, report);
    if (report->has & HAS_RSSI_DBM)
        snprintf(row->strength, sizeof row->strength, "%d dBm", report->rssi_dbm);
    else if (report->has & HAS_RSSI_RAW)
        snprintf(row->strength, sizeof row->strength, "%" PRId64 " raw", report->rssi_raw);
    row->antenna = report->antenna;
    row->count += report->count;
    row->seen_ms = report->time.mono_ms;
    pthread_mutex_unlock(&table->lock);
}

/* Cut to the terminal's width, and with a reader's own text kept from steering the terminal. */
static void draw_line(struct read_table *table, struct buffer *text, size_t columns) {
    for (size_t i = 0; i < text->size && i + 1 < columns; i++)
        putchar(isprint(text->data[i]) ? text->data[i] : '?');
    fputs("\033[K\n", stdout);
    text->size = 0;
    table->lines_drawn++;
}

static void add_summary(struct read_table *table, const struct reader_status *status,
                        struct buffer *text) {
    int64_t elapsed_ms = clock_mono_ms() - table->window_start_ms;
    if (elapsed_ms >= RATE_WINDOW_MS) {
        table->reads_per_s =
            (status->counters.reads - table->reads_before) * 1000 / (uint64_t)elapsed_ms;
        table->reads_before = status->counters.reads;
        table->window_start_ms += elapsed_ms;
    }
    if (status->state != READER_ONLINE) {
        buffer_add_text(text, "Looking for the reader...");
        return;
    }
    buffer_add_text(text, status->driver->name);
    if (*status->identity.firmware)
        buffer_printf(text, ", firmware %s", status->identity.firmware);
    buffer_printf(text, ": %zu tags, %" PRIu64 " reads/s", table->count, table->reads_per_s);
}

static void add_row(const struct row *row, struct buffer *text) {
    char antenna[12] = "";
    if (row->antenna)
        snprintf(antenna, sizeof antenna, "%d", row->antenna);
    buffer_printf(text, "%-*s  %3s  %8s  %8" PRIu64 "  %5.1f s  %s", NARROWEST_ID, row->id, antenna,
                  row->strength, row->count, (double)(clock_mono_ms() - row->seen_ms) / 1000,
                  row->tid);
}

void read_table_draw(struct read_table *table, const struct reader_status *status) {
    struct winsize size;
    if (ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) != 0 || size.ws_row <= HEADING_LINES + 1)
        size = (struct winsize){.ws_row = 24, .ws_col = 80};
    struct buffer text = {0};
    pthread_mutex_lock(&table->lock);
    if (table->lines_drawn)
        printf("\033[%dA", table->lines_drawn);
    table->lines_drawn = 0;
    add_summary(table, status, &text);
    draw_line(table, &text, size.ws_col);
    buffer_add_text(&text, status->error);
    draw_line(table, &text, size.ws_col);
    buffer_printf(&text, "%-*s  ANT      RSSI     READS      AGO  %s", NARROWEST_ID, "EPC",
                  table->rows[0].tid[0] ? "TID" : "");
    draw_line(table, &text, size.ws_col);
    /* The newest tags, where not all fit. */
    size_t first = table->count;
    for (int room = size.ws_row - HEADING_LINES; first > 0; first--) {
        room -= table->rows[first - 1].gs1[0] ? 2 : 1;
        if (room < 0)
            break;
    }
    for (const struct row *row = table->rows + first; row < table->rows + table->count; row++) {
        add_row(row, &text);
        draw_line(table, &text, size.ws_col);
        buffer_add_text(&text, row->gs1);
        if (text.size)
            draw_line(table, &text, size.ws_col);
    }
    pthread_mutex_unlock(&table->lock);
    fputs("\033[J", stdout);
    fflush(stdout);
    buffer_free(&text);
}
