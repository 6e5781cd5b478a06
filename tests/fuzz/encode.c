/* The files of `rfid2mqtt encode`. The input is taken both as its log and as a file of EPCs. */
#include "tests/fuzz/fuzz.h"

#include "gateway/cli/encode_log.h"
#include "gateway/cli/encode_plan.h"

static void check_log(struct bytes input) {
    struct error error;
    struct encode_log *log = encode_log_parse(input, &error);
    if (!log) {
        require_explained(&error);
        return;
    }
    for (const struct encode_entry *entry = encode_log_entries(log); entry; entry = entry->next) {
        REQUIRE(encode_log_find_epc(log, entry->epc) == entry);
        REQUIRE((encode_log_find_tid(log, entry->tid) == entry) == (entry->state != ENTRY_VOID));
    }
    encode_log_close(log);
}

static void check_plan(struct bytes input) {
    struct error error;
    struct value *args = value_new_record();
    struct encode_plan *plan = encode_plan_of_csv(input, 1, args, &error);
    if (!plan)
        require_explained(&error);
    struct text_index given = {0};
    for (uint64_t i = 0; plan && i < encode_plan_size(plan); i++) {
        char epc[HEX_TEXT_SIZE];
        encode_plan_epc(plan, i, epc);
        REQUIRE(*epc && !text_index_get(&given, epc) && encode_plan_has(plan, epc));
        text_index_put(&given, epc, plan);
        REQUIRE(encode_plan_add_args(plan, epc, args) && !encode_check_args(args, &error));
    }
    text_index_free(&given);
    encode_plan_free(plan);
    value_free(args);
}

void fuzz_encode(struct bytes input) {
    check_log(input);
    check_plan(input);
}
