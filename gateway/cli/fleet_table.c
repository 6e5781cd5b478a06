#include "gateway/cli/fleet_table.h"

#include "base/memory.h"
#include "base/min_max.h"
#include "base/text.h"
#include "gateway/cli/terminal_text.h"
#include "gateway/remote/overlay_outcome.h"

#include <stdio.h>
#include <stdlib.h>

/* One odd cell must not push every row off the screen. */
#define WIDEST_COLUMN 48

enum fleet_column {
    NAME,
    STATE,
    VERSION,
    REVISION,
    OVERLAYS,
    FAULT,
    COLUMNS
};

struct table_row {
    struct buffer cells[COLUMNS];
};

static void fill_reader(const struct value *line, struct buffer *cells) {
    buffer_printf(&cells[NAME], "  %s", value_text(line, "reader", ""));
    buffer_add_text(&cells[VERSION], value_text(line, "driver", ""));
    if (value_text(line, "firmware", NULL))
        buffer_printf(&cells[VERSION], " %s", value_text(line, "firmware", ""));
    const char *inventory = value_text(line, "inventory", "running");
    if (text_equal(value_text(line, "state", NULL), "online") && !text_equal(inventory, "running"))
        buffer_printf(&cells[STATE], ", %s", inventory);
    if (value_text(line, "warning", NULL))
        buffer_printf(&cells[FAULT], "%swarning: %s", cells[FAULT].size ? "; " : "",
                      value_text(line, "warning", ""));
}

static void fill_gateway(const struct value *line, struct buffer *cells) {
    buffer_add_text(&cells[NAME], value_text(line, "gateway", ""));
    buffer_add_text(&cells[VERSION], value_text(line, "version", "?"));
    if (value_is(value_get(line, "revision"), VALUE_INT))
        buffer_add_decimal(&cells[REVISION], value_int(line, "revision", 0));
    else
        buffer_add_text(&cells[REVISION], "?");
    const struct value *overlays = value_get(line, "overlays");
    if (!overlays)
        buffer_add_text(&cells[OVERLAYS], "?");
    for (size_t i = 0; i < value_count(overlays); i++) {
        const struct value *overlay = value_at(overlays, i);
        const char *group = value_text(overlay, "group", NULL);
        char *name = group ? text_format("@%s", group) : text_copy("own");
        buffer_printf(&cells[OVERLAYS], "%s%s %s", i ? ", " : "", name,
                      value_text(overlay, "state", ""));
        struct buffer details = {0};
        overlay_outcome_explain(overlay, &details);
        if (details.size > 0)
            buffer_printf(&cells[FAULT], "%s%s: %s", cells[FAULT].size ? "; " : "", name,
                          buffer_text(&details));
        buffer_free(&details);
        free(name);
    }
}

/* Such as "3 gateways: 2 online, 1 offline; 2 on 0.2.0, 1 on 0.1.0". */
static void print_totals(const struct value *lines) {
    struct value *states = value_new_record();
    struct value *versions = value_new_record();
    size_t count = 0;
    for (size_t i = 0; i < lines->count; i++) {
        if (value_get(lines->items[i], "reader"))
            continue;
        const char *state = value_text(lines->items[i], "state", "");
        const char *version = value_text(lines->items[i], "version", "?");
        value_put_int(states, state, value_int(states, state, 0) + 1);
        value_put_int(versions, version, value_int(versions, version, 0) + 1);
        count++;
    }
    struct buffer text = {0};
    buffer_printf(&text, "%zu gateway%s", count, count == 1 ? "" : "s");
    for (size_t i = 0; i < states->count; i++)
        buffer_printf(&text, "%s %d %s", i ? "," : ":", (int)states->items[i]->integer,
                      states->items[i]->key);
    for (size_t i = 0; i < versions->count; i++)
        buffer_printf(&text, "%s %d on %s", i ? "," : ";", (int)versions->items[i]->integer,
                      versions->items[i]->key);
    putchar('\n');
    terminal_print(buffer_text(&text), 0);
    putchar('\n');
    buffer_free(&text);
    value_free(states);
    value_free(versions);
}

void fleet_table_print(const struct value *lines) {
    static const char *const headings[COLUMNS] = {"NAME",     "STATE",    "VERSION",
                                                  "REVISION", "OVERLAYS", "FAULT"};
    size_t count = lines->count + 1;
    struct table_row *rows = memory_new(count * sizeof *rows);
    for (enum fleet_column column = NAME; column < COLUMNS; column++)
        buffer_add_text(&rows[0].cells[column], headings[column]);
    for (size_t i = 0; i < lines->count; i++) {
        const struct value *line = lines->items[i];
        struct buffer *cells = rows[i + 1].cells;
        buffer_add_text(&cells[STATE], value_text(line, "state", ""));
        buffer_add_text(&cells[FAULT], value_text(line, "fault", ""));
        if (value_get(line, "reader"))
            fill_reader(line, cells);
        else
            fill_gateway(line, cells);
    }

    size_t widths[COLUMNS] = {0};
    for (struct table_row *row = rows; row < rows + count; row++) {
        for (enum fleet_column column = NAME; column < FAULT; column++) {
            size_t width = terminal_width(buffer_text(&row->cells[column]));
            if (width > widths[column])
                widths[column] = min_size(width, WIDEST_COLUMN);
        }
    }
    for (struct table_row *row = rows; row < rows + count; row++) {
        enum fleet_column last = FAULT;
        while (last > NAME && row->cells[last].size == 0)
            last--;
        for (enum fleet_column column = NAME; column <= last; column++) {
            terminal_print(buffer_text(&row->cells[column]), column < last ? widths[column] : 0);
            fputs(column < last ? "  " : "\n", stdout);
        }
        for (enum fleet_column column = NAME; column < COLUMNS; column++)
            buffer_free(&row->cells[column]);
    }
    free(rows);
    print_totals(lines);
}
