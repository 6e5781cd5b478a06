/* The report buffer. Reads gather as records, and those that a report could not tell apart merge.
 * A trigger makes them due, and due records are sent unless the reader holds or delays reports. */
#include "base/hash.h"
#include "base/memory.h"
#include "base/min_max.h"
#include "simulator/llrp/state.h"

#include <stdlib.h>

#define MAX_RECORDS 50000
#define WARNING_PERCENT 80
#define MAX_RECORDS_IN_REPORT 2000
#define MAX_REPORT_BYTES 500000
#define REPORT_DELAY_MS 40
#define EPC_96_BYTES 12

static struct bytes epc_of(const struct sim_llrp_record *record) {
    return (struct bytes){record->epc, record->epc_size};
}

static bool can_merge(const struct sim_llrp_record *a, const struct sim_llrp_record *b) {
    uint32_t content = a->content;
    return bytes_equal(epc_of(a), epc_of(b)) && content == b->content && a->count < UINT16_MAX &&
           a->read.despite_pause == b->read.despite_pause &&
           (!(content & LLRP_WITH_ANTENNA) || a->read.antenna == b->read.antenna) &&
           (!(content & LLRP_WITH_ROSPEC_ID) || a->rospec_id == b->rospec_id) &&
           (!(content & LLRP_WITH_SPEC_INDEX) || a->spec_index == b->spec_index) &&
           (!(content & LLRP_WITH_INVENTORY_SPEC_ID) ||
            a->inventory_spec_id == b->inventory_spec_id) &&
           (!(content & LLRP_WITH_ACCESS_SPEC_ID) || a->access_spec_id == b->access_spec_id) &&
           (!(content & LLRP_WITH_IMPINJ_TID) || a->read.tag == b->read.tag) &&
           bytes_equal(buffer_bytes(&a->results), buffer_bytes(&b->results));
}

/* What only a tag command could see is no inventory read. */
static void log_read(struct sim_reader *reader, const struct sim_llrp_record *record) {
    if (!record->read.despite_pause)
        sim_log_read(reader, &record->read, record->count);
}

static void append(struct sim_llrp_records *records, struct sim_llrp_record *first,
                   struct sim_llrp_record *last, size_t count) {
    *(records->first ? &records->last->next : &records->first) = first;
    records->last = last;
    records->count += count;
}

static void drop_read(struct sim_reader *reader, struct sim_llrp_record *record) {
    log_read(reader, record);
    sim_drop_reads(reader);
    buffer_free(&record->results);
}

void sim_llrp_gather(struct sim_reader *reader, struct sim_llrp_records *records,
                     struct sim_llrp_record *record) {
    struct sim_llrp *llrp = reader->state;
    if (llrp->reads_to_drop) {
        llrp->reads_to_drop--;
        drop_read(reader, record);
        return;
    }
    struct sim_llrp_record **bucket =
        &records->buckets[hash_bytes(0, epc_of(record)) % LLRP_RECORD_BUCKETS];
    for (struct sim_llrp_record *earlier = *bucket; earlier; earlier = earlier->next_in_bucket) {
        if (can_merge(earlier, record)) {
            earlier->count++;
            earlier->last_seen_us = record->last_seen_us;
            earlier->read.rssi_dbm = (int)max_i64(earlier->read.rssi_dbm, record->read.rssi_dbm);
            buffer_free(&record->results);
            return;
        }
    }
    if (llrp->record_count == MAX_RECORDS) {
        drop_read(reader, record);
        if (!llrp->has_overflowed)
            sim_llrp_notify(reader, LLRP_BUFFER_OVERFLOW_EVENT, LLRP_NO_NUMBERS);
        llrp->has_overflowed = true;
        return;
    }
    record->next_in_bucket = *bucket;
    *bucket = memory_copy(record, sizeof *record);
    append(records, *bucket, *bucket, 1);
    llrp->has_overflowed = false;
    if (++llrp->record_count == MAX_RECORDS / 100 * WARNING_PERCENT)
        sim_llrp_notify(reader, LLRP_BUFFER_WARNING_EVENT, LLRP_NUMBERS("1", WARNING_PERCENT));
}

static void add_tv(struct buffer *out, int type, size_t size, int64_t value) {
    buffer_add_u8(out, 0x80 | (unsigned)type);
    buffer_add_big(out, (uint64_t)value, size);
}

/* For a field that a host must take to be unchanged where it is absent. */
static void add_lasting_tv(struct sim_llrp *llrp, struct buffer *out, int type, size_t size,
                           int64_t value) {
    if (!llrp->options.omit_unchanged || llrp->last_values[type] != value)
        add_tv(out, type, size, value);
    llrp->last_values[type] = value;
}

static void add_custom_content(const struct sim_llrp *llrp, struct buffer *out,
                               const struct sim_llrp_record *record) {
    const struct sim_read *read = &record->read;
    /* In 4096ths of a turn. Like a real one, it is steady for a tag, an antenna and a channel. */
    int64_t phase =
        (int64_t)(read->tag->index * 1237 + (size_t)read->antenna * 611 + record->channel * 97) %
        4096;
    if (record->content & LLRP_WITH_IMPINJ_TID) {
        struct bytes tid = sim_tag_bank(read->tag, SIM_TID);
        size_t start =
            sim_llrp_begin(out, LLRP_IMPINJ_TID, LLRP_NUMBERS("2", (int64_t)tid.size / 2));
        buffer_add_bytes(out, tid);
        sim_llrp_end(out, start);
    }
    if (record->content & LLRP_WITH_IMPINJ_PHASE)
        sim_llrp_add(out, LLRP_IMPINJ_PHASE, LLRP_NUMBERS("2", phase));
    if (record->content & LLRP_WITH_IMPINJ_RSSI)
        sim_llrp_add(out, LLRP_IMPINJ_FINE_RSSI, LLRP_NUMBERS("2", 100 * read->rssi_dbm));
    if (record->content & LLRP_WITH_ZEBRA_PHASE)
        sim_llrp_add(out, LLRP_ZEBRA_PHASE, LLRP_NUMBERS("2", 16 * phase));
    if (llrp->options.make->id == LLRP_MAKE_BLUEBIRD)
        sim_llrp_add(out, LLRP_BLUEBIRD_PHASE, LLRP_NUMBERS("2", phase / 32));
    sim_llrp_add_unknown_custom(llrp, out);
}

static void add_record(struct sim_llrp *llrp, struct buffer *out,
                       const struct sim_llrp_record *record) {
    uint32_t content = record->content;
    size_t start = sim_llrp_begin(out, LLRP_TAG_REPORT_DATA, LLRP_NO_NUMBERS);
    if (record->epc_size == EPC_96_BYTES && !llrp->options.epc_data) {
        buffer_add_u8(out, 0x80 | LLRP_TV_EPC_96);
        buffer_add_bytes(out, epc_of(record));
    } else {
        size_t epc =
            sim_llrp_begin(out, LLRP_EPC_DATA, LLRP_NUMBERS("2", 8 * (int64_t)record->epc_size));
        buffer_add_bytes(out, epc_of(record));
        sim_llrp_end(out, epc);
    }
    if (content & LLRP_WITH_ROSPEC_ID)
        add_lasting_tv(llrp, out, LLRP_TV_ROSPEC_ID, 4, record->rospec_id);
    if (content & LLRP_WITH_SPEC_INDEX)
        add_lasting_tv(llrp, out, LLRP_TV_SPEC_INDEX, 2, record->spec_index);
    if (content & LLRP_WITH_INVENTORY_SPEC_ID)
        add_lasting_tv(llrp, out, LLRP_TV_INVENTORY_SPEC_ID, 2, record->inventory_spec_id);
    if (content & LLRP_WITH_ANTENNA)
        add_lasting_tv(llrp, out, LLRP_TV_ANTENNA_ID, 2, record->read.antenna);
    if (content & LLRP_WITH_RSSI)
        add_lasting_tv(llrp, out, LLRP_TV_PEAK_RSSI, 1, record->read.rssi_dbm);
    if (content & LLRP_WITH_CHANNEL)
        add_lasting_tv(llrp, out, LLRP_TV_CHANNEL_INDEX, 2, record->channel);
    if (content & LLRP_WITH_FIRST_SEEN)
        add_tv(out, LLRP_TV_FIRST_SEEN_UTC + llrp->options.uptime, 8,
               sim_llrp_timestamp_us(llrp, record->first_seen_us));
    if (content & LLRP_WITH_LAST_SEEN)
        add_tv(out, LLRP_TV_LAST_SEEN_UTC + llrp->options.uptime, 8,
               sim_llrp_timestamp_us(llrp, record->last_seen_us));
    if (content & LLRP_WITH_COUNT)
        add_tv(out, LLRP_TV_TAG_SEEN_COUNT, 2, record->count);
    if (content & LLRP_WITH_PC)
        add_tv(out, LLRP_TV_PC, 2, record->pc);
    if (content & LLRP_WITH_CRC)
        add_tv(out, LLRP_TV_CRC, 2, record->crc);
    if (content & LLRP_WITH_ACCESS_SPEC_ID)
        add_tv(out, LLRP_TV_ACCESS_SPEC_ID, 4, record->access_spec_id);
    buffer_add_bytes(out, buffer_bytes(&record->results));
    add_custom_content(llrp, out, record);
    sim_llrp_end(out, start);
}

/* Its bucket still points at it, so the caller must not merge into this list before clearing it. */
static void free_first(struct sim_llrp *llrp, struct sim_llrp_records *records) {
    struct sim_llrp_record *record = records->first;
    records->first = record->next;
    records->count--;
    llrp->record_count--;
    buffer_free(&record->results);
    free(record);
}

void sim_llrp_drop_records(struct sim_reader *reader, struct sim_llrp_records *records) {
    while (records->first) {
        log_read(reader, records->first);
        free_first(reader->state, records);
    }
    sim_drop_reads(reader);
    *records = (struct sim_llrp_records){0};
}

/* One message, with as many of the due records as it may hold. */
static void send_report(struct sim_reader *reader, uint32_t id) {
    struct sim_llrp *llrp = reader->state;
    struct buffer body = {0};
    for (int i = 0; i < MAX_RECORDS_IN_REPORT && body.size < MAX_REPORT_BYTES && llrp->due.first;
         i++) {
        add_record(llrp, &body, llrp->due.first);
        log_read(reader, llrp->due.first);
        free_first(llrp, &llrp->due);
    }
    sim_llrp_send(reader, LLRP_RO_ACCESS_REPORT, id, buffer_bytes(&body));
    buffer_free(&body);
}

void sim_llrp_send_empty_report(struct sim_reader *reader) {
    struct sim_llrp *llrp = reader->state;
    if (!llrp->is_holding)
        sim_llrp_send(reader, LLRP_RO_ACCESS_REPORT, sim_llrp_next_id(llrp), NO_BYTES);
}

static void send_due_records(struct sim_reader *reader) {
    struct sim_llrp *llrp = reader->state;
    llrp->is_report_delayed = false;
    while (llrp->due.first && !llrp->is_holding) {
        if (llrp->options.empty_reports)
            sim_llrp_send_empty_report(reader);
        send_report(reader, sim_llrp_next_id(llrp));
    }
}

static void make_due(struct sim_llrp *llrp, struct sim_llrp_records *records) {
    if (!records->first)
        return;
    append(&llrp->due, records->first, records->last, records->count);
    *records = (struct sim_llrp_records){0};
}

void sim_llrp_report(struct sim_reader *reader, struct sim_llrp_records *records) {
    struct sim_llrp *llrp = reader->state;
    if (!records->first)
        return;
    make_due(llrp, records);
    if (!llrp->options.report_after_stop) {
        send_due_records(reader);
    } else if (!llrp->is_report_delayed) {
        llrp->is_report_delayed = true;
        sim_after(reader, REPORT_DELAY_MS, send_due_records);
    }
}

bool sim_llrp_get_report(struct sim_llrp_call *call) {
    struct sim_llrp *llrp = call->llrp;
    make_due(llrp, &llrp->gathered);
    for (struct sim_llrp_access_spec *spec = llrp->access_specs; spec; spec = spec->next)
        make_due(llrp, &spec->records);
    if (!llrp->is_holding)
        send_report(call->reader, call->id);
    send_due_records(call->reader);
    return true;
}

bool sim_llrp_release_reports(struct sim_llrp_call *call) {
    call->llrp->is_holding = false;
    send_due_records(call->reader);
    return true;
}

void sim_llrp_overflow(struct sim_reader *reader, int64_t reads) {
    struct sim_llrp *llrp = reader->state;
    sim_llrp_drop_records(reader, &llrp->gathered);
    sim_llrp_drop_records(reader, &llrp->due);
    llrp->reads_to_drop = reads;
    sim_llrp_notify(reader, LLRP_BUFFER_WARNING_EVENT, LLRP_NUMBERS("1", WARNING_PERCENT));
    sim_llrp_notify(reader, LLRP_BUFFER_OVERFLOW_EVENT, LLRP_NO_NUMBERS);
}
