#include "config/hex_cell.h"

#include <string.h>

#define DIGITS "0123456789"
#define SEPARATORS " \t:-_."
/* A spreadsheet keeps this many digits of a number, and writes zeros for the rest. */
#define KEPT_DIGITS 15
#define SHORTEST_ROUNDED_EPC 20
#define DIGITS_IN_WORD 4

static size_t skip_digits(struct bytes text, size_t at) {
    while (at < text.size && text.data[at] >= '0' && text.data[at] <= '9')
        at++;
    return at;
}

static bool has_at(struct bytes text, size_t at, char one, char other) {
    return at < text.size && (text.data[at] == (uint8_t)one || text.data[at] == (uint8_t)other);
}

size_t hex_cell_scientific_length(struct bytes text) {
    size_t whole_digits = skip_digits(text, 0);
    bool has_point = has_at(text, whole_digits, '.', ',');
    size_t at = has_point ? skip_digits(text, whole_digits + 1) : whole_digits;
    if (whole_digits == 0 || whole_digits > 3 || !has_at(text, at++, 'E', 'e'))
        return 0;
    bool has_sign = has_at(text, at, '+', '+');
    size_t end = skip_digits(text, at + has_sign);
    bool is_number = has_sign || (has_point && whole_digits == 1);
    bool ends_here = end == text.size || hex_digit(text.data[end]) < 0;
    return end > at + has_sign && is_number && ends_here ? end : 0;
}

/* Such as 1234.00 or 1,234,567. */
static bool is_formatted_number(const char *cell) {
    const char *after = cell + strspn(cell, DIGITS);
    if (after[0] == '.' && after[1] == '0' && after[1 + strspn(after + 1, "0")] == '\0')
        return true;
    if (after == cell || after - cell > 3 || !*after)
        return false;
    while (*after && strchr(",.' ", *after) && strspn(after + 1, DIGITS) == 3)
        after += 4;
    return after - cell > 3 && (*after == '\0' || *after == '.');
}

static enum status add_groups(const char *cell, struct buffer *out, struct error *error) {
    for (const char *at = cell; *(at += strspn(at, SEPARATORS));) {
        if (at[0] == '0' && (at[1] == 'x' || at[1] == 'X'))
            at += 2;
        do {
            int high = hex_digit(at[0]);
            int low = high < 0 ? -1 : hex_digit(at[1]);
            if (high >= 0 && low < 0 && strchr(SEPARATORS, at[1]))
                return error_at(error, 0,
                                "has an odd number of hex digits%s; a spreadsheet may have dropped "
                                "a leading zero",
                                at[1] ? " before a separator" : "");
            if (low < 0)
                return error_at(error, 0, "is not hex at character %d",
                                (int)(at - cell) + (high < 0 ? 1 : 2));
            buffer_add_u8(out, (unsigned)(high << 4 | low));
            at += 2;
        } while (hex_digit(*at) >= 0);
    }
    return STATUS_OK;
}

enum status hex_cell_parse(const char *cell, struct buffer *out, struct error *error) {
    if (hex_cell_scientific_length(bytes_of_text(cell)) || is_formatted_number(cell))
        return error_at(
            error, 0,
            "was turned into a number by a spreadsheet, which loses digits; " HEX_CELL_ADVICE);
    size_t size_before = out->size;
    enum status status = add_groups(cell, out, error);
    if (status)
        out->size = size_before;
    else if (*cell && out->size == size_before)
        return error_at(error, 0, "has no hex digits");
    return status;
}

static enum status refuse_digits(int line, const char *sign, struct error *error) {
    return error_at(error, line,
                    "the EPC %s; " HEX_CELL_ADVICE ". If it is right, write 0x before it", sign);
}

/* A spreadsheet takes an EPC with no letter for a number: it drops the leading zeros, and turns
 * every digit after the 15th into a zero. A real EPC can look like either result, so such a cell is
 * only a suspect. A spreadsheet does it to the whole column, so one number that kept its leading
 * zero or its 16th digit clears them all. A short number is damaged if it is not whole words, or if
 * the column has long EPCs that begin with zeros. */
enum status lost_digits_check_cell(struct lost_digits *column, const char *cell, int line,
                                   struct error *error) {
    size_t length = strlen(cell);
    if (length == 0 || strspn(cell, DIGITS) < length) {
        column->has_leading_zeros |= length > KEPT_DIGITS && cell[0] == '0' && cell[1] == '0';
        return STATUS_OK;
    }
    size_t significant = length;
    while (significant > 0 && cell[significant - 1] == '0')
        significant--;
    if ((cell[0] == '0' && length > 1) || significant > KEPT_DIGITS) {
        column->has_intact_number = true;
    } else if (length <= KEPT_DIGITS) {
        if (length % DIGITS_IN_WORD != 0)
            return refuse_digits(
                line, "is a short number, as if a spreadsheet had dropped its leading zeros",
                error);
        column->short_line = column->short_line ? column->short_line : line;
    } else if (length >= SHORTEST_ROUNDED_EPC && !column->rounded_line) {
        column->rounded_line = line;
    }
    return STATUS_OK;
}

enum status lost_digits_check_column(const struct lost_digits *column, struct error *error) {
    if (column->has_intact_number)
        return STATUS_OK;
    if (column->rounded_line)
        return refuse_digits(
            column->rounded_line,
            "has only zeros after its 15th digit, as if a spreadsheet had rounded it", error);
    if (column->short_line && column->has_leading_zeros)
        return refuse_digits(
            column->short_line,
            "is shorter than the others, as if a spreadsheet had dropped its leading zeros", error);
    return STATUS_OK;
}
