#include "gateway/pipeline/pass.h"

/* Past this a pass starts its list afresh, and may count a tag twice. */
#define MAX_TAGS_IN_PASS 20000
/* An event cannot be split on its way out, so each stays well within a message. */
#define MAX_EPC_BYTES_PER_EVENT 1200
#define PAYLOAD_BYTES_PER_EPC_BYTE 13

struct pass_tag {
    struct tracked tracked;
    uint16_t pc;
    bool has_pc;
};

void pass_begin(struct pass *pass) {
    tag_table_clear(&pass->table);
    pass->table.entry_size = sizeof(struct pass_tag);
    pass->active = true;
    pass->number++;
    pass->counted = 0;
}

/* Lists tags from `entry` on, and returns the first that was left out. */
static uint32_t list_tags(const struct pass *pass, uint32_t entry, struct value *list) {
    for (size_t size = 0; entry && size < MAX_EPC_BYTES_PER_EVENT &&
                          size < pass->max_payload_bytes / PAYLOAD_BYTES_PER_EPC_BYTE;
         entry = tag_table_after(&pass->table, entry)) {
        const struct pass_tag *tag = tag_table_at(&pass->table, entry);
        struct tag_report report = tracked_identity(&tag->tracked);
        report.has = tag->has_pc ? HAS_PC : 0;
        report.pc = tag->pc;
        struct value *record = value_append(list, value_new_record());
        report_describe(&report, record);
        value_free(value_take(record, "count"));
        size += report.epc.size > 12 ? report.epc.size : 12;
    }
    return entry;
}

/* Counts the tags in the table, lists them in events if that is wanted, and empties it. */
static void flush_table(struct pass *pass, const struct reader_pipeline_callbacks *callbacks,
                        struct stamp now) {
    uint32_t entry = pass->lists_tags ? tag_table_after(&pass->table, NO_ENTRY) : NO_ENTRY;
    while (entry && callbacks->event) {
        struct value *event = value_new_record();
        value_put_text(event, "type", "pass_tags");
        value_put_int(event, "pass", (int64_t)pass->number);
        entry = list_tags(pass, entry, value_put(event, "tags", value_new_list()));
        callbacks->event(callbacks->context, now, event);
        value_free(event);
    }
    pass->counted += pass->table.count;
    tag_table_clear(&pass->table);
}

void pass_add(struct pass *pass, const struct tag_report *report,
              const struct reader_pipeline_callbacks *callbacks) {
    struct tag_key key;
    tag_key_make(&key, 0, report);
    if (tag_table_see(&pass->table, &key))
        return;
    if (pass->table.count == MAX_TAGS_IN_PASS)
        flush_table(pass, callbacks, report->time);
    struct pass_tag *tag = tag_table_at(&pass->table, tag_table_add(&pass->table, &key));
    tag->has_pc = report->has & HAS_PC;
    tag->pc = report->pc;
}

size_t pass_end(struct pass *pass, const struct reader_pipeline_callbacks *callbacks,
                struct stamp now) {
    flush_table(pass, callbacks, now);
    pass->active = false;
    return pass->counted;
}
