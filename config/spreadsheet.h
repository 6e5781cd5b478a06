/* Rows of tags, as spreadsheets save them and people type them. Pure.
 *
 *     struct spreadsheet *sheet = spreadsheet_open(text, (const char *[]){"epc", "name", NULL},
 * &e); while (sheet && spreadsheet_next(sheet, &e)) use(spreadsheet_cell(sheet, 0),
 * spreadsheet_cell(sheet, 1));
 *
 * Errors have their line in `line`, and no file name. */
#pragma once

#include "base/value.h"
#include "config/hex_cell.h"

#define SPREADSHEET_MAX_COLUMNS 16

struct spreadsheet;

/* `columns` are the names to look for, in lower case and ending with NULL. The first holds EPCs:
 * the header is the row that names it, and a file with no header has only that column. Both
 * arguments must outlive the sheet. NULL on an error. */
struct spreadsheet *spreadsheet_open(struct bytes text, const char *const *columns,
                                     struct error *error);
void spreadsheet_close(struct spreadsheet *sheet);

bool spreadsheet_has_column(const struct spreadsheet *sheet, size_t column);
/* A list of the header's other names, whose cells are ignored. */
const struct value *spreadsheet_other_columns(const struct spreadsheet *sheet);

/* Moves to the next row that is not empty, whose first column then has text. False on an error,
 * and at the end, where `error->code` is STATUS_OK. Some lost digits show only at the end, so act
 * on no row until then. */
bool spreadsheet_next(struct spreadsheet *sheet, struct error *error);
/* Of `columns[column]`: trimmed UTF-8 without control characters, or empty text. It holds until
 * the next row. */
const char *spreadsheet_cell(const struct spreadsheet *sheet, size_t column);
/* Where the row begins, from 1. */
int spreadsheet_line(const struct spreadsheet *sheet);
