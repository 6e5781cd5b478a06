#include "gateway/passes/identity.h"

struct value *identity_describe(const struct tag_report *identity) {
    struct value *record = value_new_record();
    report_describe(identity, record);
    value_free(value_take(record, "count"));
    return record;
}

struct tag_report identity_of(const struct value *record) {
    bool is_6b = value_get(record, "uid") != NULL;
    return (struct tag_report){.protocol = is_6b                           ? PROTOCOL_6B
                                           : value_get(record, "protocol") ? PROTOCOL_GB
                                                                           : PROTOCOL_GEN2,
                               .epc = value_bytes(record, is_6b ? "uid" : "epc"),
                               .tid = value_bytes(record, "tid")};
}
