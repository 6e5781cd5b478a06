#include "gateway/commands/outcome.h"

struct value *outcome_new(struct value *result, const struct error *error) {
    struct value *outcome = value_new_record();
    value_put_bool(outcome, "ok", !error);
    if (!error) {
        value_put(outcome, "result", result ? result : value_new_record());
        return outcome;
    }
    value_free(result);
    struct value *record = value_put(outcome, "error", value_new_record());
    value_put_text(record, "code", status_name(error->code));
    value_put_text(record, "message", error->message);
    if (error->has_vendor_code)
        value_put_int(record, "vendor_code", error->vendor_code);
    return outcome;
}
