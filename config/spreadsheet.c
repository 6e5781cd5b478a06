/* The header is the first row that names the first column, under whichever separator gives the most
 * known names. Where the next row does so too, the first was a title. Rows above the header are
 * skipped, unless one seems to hold an EPC. A file with no header has no title either, so a damaged
 * first line is an error like any other. With one column there is nothing to tell the separator by:
 * each of them then ends a cell, and a row may have only one cell with text. */
#include "config/spreadsheet.h"

#include "base/memory.h"
#include "base/min_max.h"
#include "base/text.h"
#include "config/encoding.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define SEPARATORS ",;\t|"
#define MAX_TITLE_ROWS 100
#define MAX_CELLS 16384 /* as many as a spreadsheet has */
#define MAX_ROW_BYTES 1048576
#define FEWEST_EPC_DIGITS 16
#define NO_CELL SIZE_MAX
#define END_OF_FILE_MARK 0x1A

struct position {
    size_t at;
    int line;
};

struct cell {
    size_t source_at;
    size_t text_at;
    bool is_marked_as_text; /* by ="..." or an apostrophe */
};

struct spreadsheet {
    struct bytes text;
    struct buffer converted;
    const char *const *columns;
    struct position next;
    bool ends_cell[256];

    bool has_header;
    size_t width; /* the header's cells; 0 for one column */
    size_t cell_of[SPREADSHEET_MAX_COLUMNS];
    struct value *other_columns;
    struct lost_digits lost_digits;

    /* The present row. */
    int line;
    struct buffer texts; /* each ends with a NUL */
    struct buffer source;
    struct cell *cells;
    size_t cell_count;
    size_t cell_capacity;
    size_t filled_count;
    size_t last_filled;
};

static void use_separators(struct spreadsheet *sheet, const char *separators) {
    memset(sheet->ends_cell, 0, sizeof sheet->ends_cell);
    sheet->ends_cell['\r'] = sheet->ends_cell['\n'] = true;
    for (; *separators; separators++)
        sheet->ends_cell[(uint8_t)*separators] = true;
}

static int peek(const struct spreadsheet *sheet, size_t ahead) {
    size_t at = sheet->next.at + ahead;
    return at < sheet->text.size ? sheet->text.data[at] : -1;
}

static bool is_at_end_of_cell(const struct spreadsheet *sheet) {
    return peek(sheet, 0) < 0 || sheet->ends_cell[peek(sheet, 0)];
}

static void skip_spaces(struct spreadsheet *sheet) {
    while (!is_at_end_of_cell(sheet) && (peek(sheet, 0) == ' ' || peek(sheet, 0) == '\t'))
        sheet->next.at++;
}

static bool take_line_end(struct spreadsheet *sheet) {
    if (peek(sheet, 0) != '\r' && peek(sheet, 0) != '\n')
        return false;
    sheet->next.at += peek(sheet, 0) == '\r' && peek(sheet, 1) == '\n' ? 2 : 1;
    sheet->next.line++;
    return true;
}

static void skip_line(struct spreadsheet *sheet) {
    while (peek(sheet, 0) >= 0 && !take_line_end(sheet))
        sheet->next.at++;
}

static enum status take_quoted(struct spreadsheet *sheet, struct error *error) {
    int first_line = sheet->next.line;
    sheet->next.at++;
    while (peek(sheet, 0) != '"' || peek(sheet, 1) == '"') {
        if (peek(sheet, 0) < 0 || sheet->source.size > MAX_ROW_BYTES)
            return error_at(error, first_line, "a quote is opened and never closed");
        if (take_line_end(sheet)) {
            buffer_add_u8(&sheet->source, ' ');
            continue;
        }
        buffer_add_u8(&sheet->source, (unsigned)peek(sheet, 0));
        sheet->next.at += peek(sheet, 0) == '"' ? 2 : 1;
    }
    sheet->next.at++;
    skip_spaces(sheet);
    if (!is_at_end_of_cell(sheet))
        return error_at(error, first_line, "there is text after a closing quote");
    return STATUS_OK;
}

static bool is_utf8(struct bytes text) {
    for (size_t at = 0, length; at < text.size; at += length) {
        length = text.data[at] < 0x80 ? 1 : text_utf8_length(bytes_slice(text, at, 4));
        if (length == 0)
            return false;
    }
    return true;
}

/* Adds the text trimmed, and a NUL. Control characters and the spaces that do not break become
 * plain spaces, and what has no width is dropped. */
static void add_clean_text(struct buffer *out, struct bytes text) {
    static const struct {
        const char *utf8;
        bool has_width;
    } spaces[] = {{"\u00A0", true}, {"\u202F", true}, {"\u200B", false}, {"\uFEFF", false}};
    struct buffer converted = {0};
    if (!is_utf8(text)) {
        encoding_add_windows_1252(text, &converted);
        text = buffer_bytes(&converted);
    }
    uint8_t *clean = buffer_reserve(out, text.size + 1);
    size_t size = 0;
    for (size_t at = 0; at < text.size; at++) {
        uint8_t byte = text.data[at] < ' ' ? ' ' : text.data[at];
        for (size_t i = 0; byte >= 0x80 && i < COUNT_OF(spaces); i++) {
            struct bytes space = bytes_of_text(spaces[i].utf8);
            if (bytes_start_with(bytes_slice(text, at, space.size), space)) {
                byte = spaces[i].has_width ? ' ' : 0;
                at += space.size - 1;
            }
        }
        if (byte && (byte != ' ' || size > 0))
            clean[size++] = byte;
    }
    while (size > 0 && clean[size - 1] == ' ')
        size--;
    clean[size] = '\0';
    out->size += size + 1;
    buffer_free(&converted);
}

static const char *text_of(const struct spreadsheet *sheet, size_t cell) {
    return cell < sheet->cell_count ? (char *)sheet->texts.data + sheet->cells[cell].text_at : "";
}

static enum status take_cell(struct spreadsheet *sheet, struct error *error) {
    skip_spaces(sheet);
    struct cell cell = {.source_at = sheet->next.at, .text_at = sheet->texts.size};
    cell.is_marked_as_text = peek(sheet, 0) == '=' && peek(sheet, 1) == '"';
    sheet->next.at += cell.is_marked_as_text;
    struct bytes text;
    if (peek(sheet, 0) == '"') {
        sheet->source.size = 0;
        if (take_quoted(sheet, error))
            return error->code;
        text = buffer_bytes(&sheet->source);
        if (text.size >= 3 && bytes_start_with(text, BYTES('=', '"')) &&
            text.data[text.size - 1] == '"') {
            text = bytes_slice(text, 2, text.size - 3);
            cell.is_marked_as_text = true;
        }
    } else {
        while (!is_at_end_of_cell(sheet))
            sheet->next.at++;
        text = bytes_slice(sheet->text, cell.source_at, sheet->next.at - cell.source_at);
    }
    if (text.size > 1 && text.data[0] == '\'' && isxdigit(text.data[1]) &&
        !memchr(text.data + 1, '\'', text.size - 1)) {
        text = bytes_slice(text, 1, text.size);
        cell.is_marked_as_text = true;
    }
    if (sheet->cell_count == MAX_CELLS || sheet->texts.size + text.size > MAX_ROW_BYTES)
        return error_at(error, sheet->line, "the row is too long");

    add_clean_text(&sheet->texts, text);
    if (sheet->cell_count == sheet->cell_capacity) {
        sheet->cell_capacity = 2 * sheet->cell_capacity + 8;
        sheet->cells = memory_resize(sheet->cells, sheet->cell_capacity, sizeof cell);
    }
    if (sheet->texts.data[cell.text_at]) {
        sheet->filled_count++;
        sheet->last_filled = sheet->cell_count;
    }
    sheet->cells[sheet->cell_count++] = cell;
    return STATUS_OK;
}

static enum status take_row(struct spreadsheet *sheet, struct error *error) {
    sheet->line = sheet->next.line;
    sheet->texts.size = sheet->cell_count = sheet->filled_count = 0;
    for (;; sheet->next.at++) {
        if (take_cell(sheet, error))
            return error->code;
        if (peek(sheet, 0) < 0 || take_line_end(sheet))
            return STATUS_OK;
    }
}

/* "Access password", "ACCESS-PASSWORD" and "Access password (hex)" name access_password. */
static bool names_column(const char *text, const char *column) {
    for (; *column; text++, column++) {
        bool is_gap = *column == '_' && (*text == ' ' || *text == '-');
        if (!is_gap && tolower((unsigned char)*text) != *column)
            return false;
    }
    text += strspn(text, " _");
    return !*text || strcasecmp(text, "hex") == 0 || strcasecmp(text, "(hex)") == 0;
}

static size_t find_cell(const struct spreadsheet *sheet, const char *column, size_t from) {
    for (size_t cell = from; cell < sheet->cell_count; cell++) {
        if (names_column(text_of(sheet, cell), column))
            return cell;
    }
    return NO_CELL;
}

/* Takes a row as a header, and returns how many columns it names: 0 without the first. */
static size_t take_header(struct spreadsheet *sheet, char separator) {
    use_separators(sheet, (char[]){separator, '\0'});
    struct error malformed;
    if (take_row(sheet, &malformed) || find_cell(sheet, sheet->columns[0], 0) == NO_CELL)
        return 0;
    size_t count = 0;
    for (const char *const *column = sheet->columns; *column; column++)
        count += find_cell(sheet, *column, 0) != NO_CELL;
    return count;
}

/* The separator under which the next row is the best header, or NUL if it is none. */
static char separator_of_header(struct spreadsheet *sheet, const char *separators) {
    struct position start = sheet->next;
    char best = '\0';
    size_t most = 0;
    for (; *separators; separators++) {
        size_t count = take_header(sheet, *separators);
        sheet->next = start;
        if (count > most) {
            most = count;
            best = *separators;
        }
    }
    return best;
}

/* Whole or damaged. A date with its time has fewer digits. */
static bool seems_to_be_epc(const char *text) {
    size_t digits = 0;
    size_t others = 0;
    for (const char *at = text; *at; at++) {
        if (isxdigit((unsigned char)*at))
            digits++;
        else if (!strchr(" :-", *at))
            others++;
    }
    bool is_pattern =
        digits > 0 && strpbrk(text, "*?") && text[strspn(text, "0123456789ABCDEFabcdef*?")] == '\0';
    bool is_time = strchr(text, '-') && strchr(text, ':');
    return (digits >= FEWEST_EPC_DIGITS && others <= 3 && !is_time) || is_pattern ||
           strncasecmp(text, "urn:epc:", strlen("urn:epc:")) == 0 ||
           hex_cell_scientific_length(bytes_of_text(text)) > 0;
}

static enum status read_columns(struct spreadsheet *sheet, struct error *error) {
    bool *is_known = memory_new(sheet->cell_count);
    enum status status = STATUS_OK;
    for (size_t i = 0; sheet->columns[i]; i++) {
        size_t cell = sheet->cell_of[i] = find_cell(sheet, sheet->columns[i], 0);
        if (cell == NO_CELL)
            continue;
        is_known[cell] = true;
        if (find_cell(sheet, sheet->columns[i], cell + 1) != NO_CELL)
            status = error_at(error, sheet->line, "two columns are named %s", sheet->columns[i]);
    }
    for (size_t cell = 0; cell < sheet->cell_count; cell++) {
        if (!is_known[cell] && *text_of(sheet, cell))
            value_append(sheet->other_columns, value_new_text(text_of(sheet, cell)));
    }
    free(is_known);
    sheet->has_header = true;
    sheet->width = sheet->cell_count > 1 ? sheet->cell_count : 0;
    return status;
}

/* Leaves the sheet at its first row of tags, with the separators that it uses. */
static enum status find_header(struct spreadsheet *sheet, const char *separators,
                               struct error *error) {
    struct position start = sheet->next;
    char separator = '\0';
    int epc_line = 0;
    for (int rows = 0; rows < MAX_TITLE_ROWS && peek(sheet, 0) >= 0;) {
        struct position row = sheet->next;
        char found = separator_of_header(sheet, separators);
        use_separators(sheet, separators);
        struct error malformed;
        if (take_row(sheet, &malformed)) {
            sheet->next = row;
            skip_line(sheet);
        } else if (sheet->filled_count == 0) {
            continue;
        }
        rows++;
        if (found) {
            separator = found;
            start = row;
        } else if (separator) {
            break;
        }
        for (size_t cell = 0; !separator && !epc_line && cell < sheet->cell_count; cell++)
            epc_line = seems_to_be_epc(text_of(sheet, cell)) ? row.line : 0;
    }

    sheet->next = start;
    if (separator && epc_line)
        return error_at(error, epc_line,
                        "this seems to be a tag, but stands above the header in line %d",
                        start.line);
    if (separator && take_header(sheet, separator) && read_columns(sheet, error))
        return error->code;
    if (sheet->width == 0)
        use_separators(sheet, separators);
    return STATUS_OK;
}

static enum status check_is_text(struct bytes text, struct error *error) {
    if (bytes_start_with(text, BYTES('P', 'K', 3, 4)) ||
        bytes_start_with(text, BYTES(0xD0, 0xCF, 0x11, 0xE0)))
        return error_at(error, 1, "this is a workbook or an archive; save the sheet as CSV");
    const uint8_t *zero = text.size ? memchr(text.data, 0, text.size) : NULL;
    if (!zero)
        return STATUS_OK;
    int line = 1;
    for (const uint8_t *at = text.data; at < zero; at++)
        line += *at == '\n';
    return error_at(error, line, "there is a zero byte, so the file is damaged or is not text");
}

/* Excel's "sep=;". NUL if there is no such line. */
static char take_separator_line(struct spreadsheet *sheet) {
    size_t quotes = peek(sheet, 0) == '"';
    struct bytes line = bytes_slice(sheet->text, quotes, sizeof "sep=");
    if (line.size < sizeof "sep=" || strncasecmp((const char *)line.data, "sep=", 4) != 0)
        return '\0';
    skip_line(sheet);
    return (char)line.data[4];
}

struct spreadsheet *spreadsheet_open(struct bytes text, const char *const *columns,
                                     struct error *error) {
    struct spreadsheet *sheet = memory_new(sizeof *sheet);
    sheet->columns = columns;
    sheet->next.line = 1;
    sheet->other_columns = value_new_list();
    for (size_t i = 1; i < SPREADSHEET_MAX_COLUMNS; i++)
        sheet->cell_of[i] = NO_CELL;
    if (!encoding_as_utf8(&text, &sheet->converted, error) && !check_is_text(text, error)) {
        sheet->text = text;
        sheet->text.size -= text.size > 0 && text.data[text.size - 1] == END_OF_FILE_MARK;
        /* The line may be stale, so its separator is only tried first. */
        char separators[] = "?" SEPARATORS;
        separators[0] = take_separator_line(sheet);
        if (!find_header(sheet, separators + !separators[0], error))
            return sheet;
    }
    spreadsheet_close(sheet);
    return NULL;
}

void spreadsheet_close(struct spreadsheet *sheet) {
    if (!sheet)
        return;
    buffer_free(&sheet->converted);
    buffer_free(&sheet->texts);
    buffer_free(&sheet->source);
    value_free(sheet->other_columns);
    free(sheet->cells);
    free(sheet);
}

bool spreadsheet_has_column(const struct spreadsheet *sheet, size_t column) {
    return sheet->cell_of[column] != NO_CELL;
}

const struct value *spreadsheet_other_columns(const struct spreadsheet *sheet) {
    return sheet->other_columns;
}

/* A decimal comma splits such a number into two cells, so this looks at the source too. */
static enum status check_not_scientific(const struct spreadsheet *sheet, size_t cell,
                                        struct error *error) {
    struct bytes text = bytes_slice(sheet->text, sheet->cells[cell].source_at, MAX_ROW_BYTES);
    size_t length = hex_cell_scientific_length(text);
    if (length == 0) {
        text = bytes_of_text(text_of(sheet, cell));
        length = hex_cell_scientific_length(text);
    }
    if (length == 0)
        return STATUS_OK;
    return error_at(error, sheet->line,
                    "a spreadsheet has turned the EPC into the number %.*s, and its digits are "
                    "lost; " HEX_CELL_ADVICE,
                    (int)min_size(length, 40), (const char *)text.data);
}

static enum status check_row(struct spreadsheet *sheet, struct error *error) {
    const char *name = sheet->columns[0];
    size_t cell = sheet->cell_of[0];
    if (!*text_of(sheet, cell))
        return error_at(error, sheet->line, "the row has no %s", name);
    if (check_not_scientific(sheet, cell, error))
        return error->code;
    if (!sheet->has_header && sheet->filled_count > 1)
        return error_at(error, sheet->line,
                        "the row has several cells, and no header names a column \"%s\"", name);
    if (sheet->width ? sheet->last_filled >= sheet->width : sheet->filled_count > 1)
        return error_at(error, sheet->line,
                        "the row has more cells than the header; put quotes around text that "
                        "contains the separator");
    if (sheet->cells[cell].is_marked_as_text)
        return STATUS_OK;
    return lost_digits_check_cell(&sheet->lost_digits, text_of(sheet, cell), sheet->line, error);
}

bool spreadsheet_next(struct spreadsheet *sheet, struct error *error) {
    error->code = STATUS_OK;
    while (peek(sheet, 0) >= 0) {
        /* Not "#N/A" or "####", which a spreadsheet writes in place of a value. */
        if (sheet->width == 0 && peek(sheet, 0) == '#' && peek(sheet, 1) <= ' ') {
            skip_line(sheet);
            continue;
        }
        if (take_row(sheet, error))
            return false;
        if (sheet->filled_count == 0)
            continue;
        if (sheet->width == 0) {
            for (sheet->cell_of[0] = 0; !*text_of(sheet, sheet->cell_of[0]);)
                sheet->cell_of[0]++;
        }
        return check_row(sheet, error) == STATUS_OK;
    }
    lost_digits_check_column(&sheet->lost_digits, error);
    return false;
}

const char *spreadsheet_cell(const struct spreadsheet *sheet, size_t column) {
    return text_of(sheet, sheet->cell_of[column]);
}

int spreadsheet_line(const struct spreadsheet *sheet) {
    return sheet->line;
}
