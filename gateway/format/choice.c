#include "gateway/format/choice.h"

#include "base/memory.h"
#include "gateway/format/epcis.h"
#include "gateway/pipeline/config.h"

struct format_choice format_choose(const struct value *document, enum record_kind kind,
                                   const char *reader) {
    if (kind == KIND_EVENTS && !reader)
        return (struct format_choice){.format = &format_native};
    struct reports_config reports = reports_config_of(document, reader);
    if (reports.format == REPORT_FORMAT_EPCIS)
        return (struct format_choice){&format_epcis, reports.gs1, epcis_settings(document, reader)};
    return (struct format_choice){.format = &format_native, .gs1 = reports.gs1};
}

struct value *format_own_keys(const struct value *document, const char *reader) {
    static const char *const keys[] = {"format", "gs1", "epcis"};
    const struct value *reports =
        value_get(value_get(value_get(document, "readers"), reader), "reports");
    struct value *own = value_new_record();
    for (size_t i = 0; i < COUNT_OF(keys); i++)
        if (value_get(reports, keys[i]))
            value_put(own, keys[i], value_copy(value_get(reports, keys[i])));
    return own;
}
