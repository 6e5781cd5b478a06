#include "gateway/cli/encode_epc.h"

#include "base/text.h"
#include "readers/core/gs1.h"

#include <string.h>

static bool decode_hex(const char *epc, struct gs1 *gs1) {
    struct buffer bytes = {0};
    bool is_gs1 = buffer_parse_hex(&bytes, epc) && gs1_decode(buffer_bytes(&bytes), gs1);
    buffer_free(&bytes);
    return is_gs1;
}

void encode_identity(const char *epc, char out[HEX_TEXT_SIZE]) {
    struct gs1 gs1;
    if (!decode_hex(epc, &gs1)) {
        text_set(out, HEX_TEXT_SIZE, epc);
        return;
    }
    struct buffer identity = {0};
    buffer_add(&identity, gs1.scheme, strcspn(gs1.scheme, "-"));
    for (size_t i = 0; i < gs1.field_count; i++)
        if (!text_equal(gs1.fields[i].name, "company_prefix"))
            buffer_printf(&identity, " %s", gs1.fields[i].text);
    text_set(out, HEX_TEXT_SIZE, buffer_text(&identity));
    buffer_free(&identity);
}

struct value *encode_describe_epc(const char *epc) {
    struct value *record = value_new_record();
    struct gs1 gs1;
    value_put_text(record, "epc", epc);
    if (decode_hex(epc, &gs1))
        value_put_text(record, "uri", gs1.uri);
    return record;
}

enum status encode_locate_error(const char *path, struct error *error) {
    return error->line ? error_prefix(error, "%s:%d", path, error->line)
                       : error_prefix(error, "%s", path);
}
