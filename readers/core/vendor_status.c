#include "readers/core/vendor_status.h"

enum status vendor_status_check(const struct vendor_status *table, int code, struct error *error) {
    for (; table->meaning; table++) {
        if (table->code == code && table->status == STATUS_OK)
            return STATUS_OK;
        if (table->code == code)
            return error_vendor(error, table->status, code, "%s", table->meaning);
    }
    return error_vendor(error, STATUS_READER_ERROR, code,
                        "the reader gave status 0x%02X, which its manual does not list", code);
}
