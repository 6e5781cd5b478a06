/* Hex as people type it into a spreadsheet, and what the spreadsheet makes of it. Pure. */
#pragma once

#include "base/buffer.h"

/* Adds the bytes that the cell spells: in any case, with "0x", and with spaces or any of ":-_."
 * between bytes. Adds nothing on an error, which names the cause and does not quote the cell, since
 * it may be a password. */
enum status hex_cell_parse(const char *cell, struct buffer *out, struct error *error);
/* The length of a number such as 3.03E+23 or 3,03E+23 that begins the text, or 0. 303E23 is hex. */
size_t hex_cell_scientific_length(struct bytes text);

#define HEX_CELL_ADVICE "format the column as text, and enter or import it again"

/* What a column's cells have shown of digits lost without a trace in the cell. Starts zeroed. */
struct lost_digits {
    bool has_intact_number;
    bool has_leading_zeros;
    int rounded_line;
    int short_line;
};

/* Give each cell of a column of EPCs, except those that are marked as text. */
enum status lost_digits_check_cell(struct lost_digits *column, const char *cell, int line,
                                   struct error *error);
/* After the last cell. */
enum status lost_digits_check_column(const struct lost_digits *column, struct error *error);
