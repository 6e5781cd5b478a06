#include "readers/core/tag_target.h"

#include "readers/core/bus.h"

#include <string.h>

#define MAX_MASK_BYTES (MAX_MASK_BITS / 8)

const struct param tag_naming_args[] = {
    {"epc", PARAM_HEX, "The tag's whole EPC", .min = 2, .max = MAX_EPC_BYTES, .multiple = 2,
     .optional = true},
    {"tid", PARAM_HEX, "The tag's TID, which tells tags with one EPC apart", .min = 2,
     .max = MAX_TID_BYTES, .multiple = 2, .optional = true},
    {"password", PARAM_HEX, "The tag's access password; in a kill, its kill password", .min = 4,
     .max = 4, .optional = true, .secret = true},
    {0},
};

struct bytes found_epc(const struct found_tag *tag) {
    return (struct bytes){tag->epc, tag->epc_size};
}

struct bytes found_tid(const struct found_tag *tag) {
    return (struct bytes){tag->tid, tag->tid_size};
}

bool found_pc_is_sound(const struct found_tag *tag) {
    return tag->has_pc && gen2_epc_bytes(tag->pc) == tag->epc_size;
}

static size_t copy_bytes(uint8_t *out, size_t room, struct bytes bytes) {
    bytes = bytes_slice(bytes, 0, room);
    if (bytes.size)
        memcpy(out, bytes.data, bytes.size);
    return bytes.size;
}

void found_tags_add(struct found_tags *found, const struct tag_report *report) {
    for (size_t i = 0; i < found->count && report->tid.size >= UNIQUE_TID_BYTES; i++)
        if (bytes_equal(found_epc(&found->tags[i]), report->epc) &&
            bytes_equal(found_tid(&found->tags[i]), report->tid))
            return;
    if (found->count == MAX_TAGS_FOUND) {
        found->overflowed = true;
        return;
    }
    struct found_tag *tag = &found->tags[found->count++];
    *tag = (struct found_tag){
        .has_pc = report->has & HAS_PC, .pc = report->pc, .antenna = report->antenna};
    tag->epc_size = copy_bytes(tag->epc, sizeof tag->epc, report->epc);
    tag->tid_size = copy_bytes(tag->tid, sizeof tag->tid, report->tid);
}

static void set_mask(struct tag_target *target, enum tag_bank bank, unsigned bit, struct bytes head,
                     struct bytes rest) {
    size_t room = target->access->masks_any_bank ? MAX_MASK_BYTES : sizeof target->mask_data;
    size_t size = copy_bytes(target->mask_data, room, head);
    size += copy_bytes(target->mask_data + size, room - size, rest);
    target->mask = (struct tag_mask){bank, bit, (unsigned)size * 8, {target->mask_data, size}};
}

/* The narrowest mask that this reader has for the tag: its TID, else PC and EPC, else its EPC. */
static void mask_known_tag(struct tag_target *target) {
    const struct found_tag *tag = &target->tag;
    bool any_bank = target->access->masks_any_bank;
    if (any_bank && tag->tid_size >= UNIQUE_TID_BYTES)
        set_mask(target, BANK_TID, 0, NO_BYTES, found_tid(tag));
    else if (any_bank && found_pc_is_sound(tag))
        set_mask(target, BANK_EPC, PC_FIRST_BIT, BYTES((uint8_t)(tag->pc >> 8), (uint8_t)tag->pc),
                 found_epc(tag));
    else
        set_mask(target, BANK_EPC, EPC_FIRST_BIT, NO_BYTES, found_epc(tag));
}

static enum status select_mask(struct tag_target *target) {
    const struct tag_access *access = target->access;
    const struct call *call = target->call;
    if (!target->mask.bits && !access->masks_any_bank)
        return access->clear ? access->clear(call->reader, call->error) : STATUS_OK;
    return access->select ? access->select(call->reader, &target->mask, call->error) : STATUS_OK;
}

static void forget_found(struct tag_target *target) {
    target->found.count = 0;
    target->found.overflowed = false;
}

static enum status select_and_find(struct tag_target *target) {
    const struct call *call = target->call;
    reader_yield(call->reader);
    forget_found(target);
    if (select_mask(target))
        return error_prefix(call->error, "selecting the tag");
    return target->access->find(call->reader, &target->mask, &target->found, call->error);
}

/* A TID that was read only in part proves nothing of the rest: its first words are those of every
 * chip of its model, and of a batch. */
static bool has_tid(const struct tag_target *target, const struct found_tag *tag,
                    struct bytes tid) {
    struct bytes read = found_tid(tag);
    bool is_proven = target->mask.bank == BANK_TID || read.size >= WHOLE_TID_BYTES;
    return bytes_start_with(read, tid) || (is_proven && bytes_start_with(tid, read));
}

static bool is_named(const struct tag_target *target, const struct found_tag *tag, struct bytes epc,
                     struct bytes tid) {
    return (!epc.size || bytes_equal(found_epc(tag), epc)) && has_tid(target, tag, tid);
}

static size_t count_named(struct tag_target *target, struct bytes epc, struct bytes tid,
                          struct found_tag *last) {
    size_t count = 0;
    for (size_t i = 0; i < target->found.count; i++) {
        if (is_named(target, &target->found.tags[i], epc, tid)) {
            *last = target->found.tags[i];
            count++;
        }
    }
    return count;
}

/* Tags whose TIDs could not be read because they share an EPC: any may have the TID sought. */
static size_t count_unread_duplicates(const struct found_tags *found, struct bytes epc) {
    for (size_t i = 0; i < found->count; i++) {
        struct bytes shared = found_epc(&found->tags[i]);
        size_t duplicates = 0;
        for (size_t j = i; j < found->count; j++)
            duplicates +=
                !found->tags[j].tid_size && bytes_equal(found_epc(&found->tags[j]), shared);
        if (duplicates > 1 && (!epc.size || bytes_equal(shared, epc)))
            return duplicates;
    }
    return 0;
}

static enum status refuse_multiple(const struct tag_target *target, size_t count) {
    const char *advice = target->access->masks_any_bank
                             ? "name one by its tid, or move the others away"
                             : "this reader selects by EPC alone, so move the others away";
    return error_set(target->call->error, STATUS_MULTIPLE_TAGS,
                     "%zu%s tags match, and none was touched; %s", count,
                     target->found.overflowed ? " or more" : "", advice);
}

static enum status confirm(struct tag_target *target, bool alone) {
    struct found_tag again;
    if (!count_named(target, found_epc(&target->tag), found_tid(&target->tag), &again))
        return error_set(target->call->error, STATUS_NO_TAG, "the tag no longer answers");
    return alone && target->found.count > 1 ? refuse_multiple(target, target->found.count)
                                            : STATUS_OK;
}

static enum status locate(struct tag_target *target, struct bytes epc, struct bytes tid) {
    if (tid.size && target->access->masks_any_bank)
        set_mask(target, BANK_TID, 0, NO_BYTES, tid);
    else
        set_mask(target, BANK_EPC, EPC_FIRST_BIT, NO_BYTES, epc);
    if (select_and_find(target))
        return target->call->error->code;
    size_t count = count_named(target, epc, tid, &target->tag);
    if (count == 0 && !target->access->masks_any_bank)
        count = count_unread_duplicates(&target->found, epc);
    bool is_unique = count == 1 && tid.size >= UNIQUE_TID_BYTES;
    if (count > 1 || (target->found.overflowed && !is_unique))
        return refuse_multiple(target, count > 1 ? count : target->found.count);
    if (count == 0)
        return error_set(target->call->error, STATUS_NO_TAG, "no such tag is in the field");
    if (target->tag.tid_size < tid.size)
        target->tag.tid_size = copy_bytes(target->tag.tid, sizeof target->tag.tid, tid);
    target->is_known = true;

    struct tag_mask searched = target->mask;
    mask_known_tag(target);
    /* Both masks describe the same tag, so they are equal if they lie alike. */
    bool is_same = searched.bank == target->mask.bank && searched.bit == target->mask.bit &&
                   searched.bits == target->mask.bits;
    /* A read that carries a whole TID as its mask needs no second look. */
    bool needs_look = (target->call->operation->flags & OP_CHANGES_TAG) || target->access->select ||
                      target->mask.bank != BANK_TID || target->tag.tid_size < WHOLE_TID_BYTES;
    if (!needs_look)
        return STATUS_OK;
    if (!is_same && select_and_find(target))
        return target->call->error->code;
    return confirm(target, true);
}

enum status target_follow(struct tag_target *target, bool alone) {
    if (!target->is_known || target->mask.bank == BANK_TID)
        return STATUS_OK;
    /* The tag may have changed bits of the PC that we wrote, so the mask leaves it out. */
    set_mask(target, BANK_EPC, EPC_FIRST_BIT, NO_BYTES, found_epc(&target->tag));
    return select_and_find(target) ? target->call->error->code : confirm(target, alone);
}

struct tag_step target_step(struct tag_target *target) {
    forget_found(target);
    return (struct tag_step){
        .tag = target->is_known ? &target->tag : NULL,
        .mask = target->mask,
        .password = gen2_password(target->call->args, "password"),
        .answering = &target->found,
    };
}

enum status target_check_answer(struct tag_target *target, struct bytes changed_epc) {
    if (!target->is_known || !target->found.count)
        return STATUS_OK;
    struct bytes epc = found_epc(&target->found.tags[0]);
    bool is_target = bytes_equal(epc, found_epc(&target->tag)) || bytes_equal(epc, changed_epc);
    if (is_target && target->found.count == 1)
        return STATUS_OK;
    if (!(target->call->operation->flags & OP_CHANGES_TAG))
        return refuse_multiple(target, target->found.count + !is_target);
    char hex[2 * MAX_EPC_BYTES + 1];
    bytes_to_hex(found_epc(&target->found.tags[target->found.count - 1]), hex, sizeof hex);
    return error_set(target->call->error, STATUS_OUTCOME_UNKNOWN,
                     "another tag, with EPC %s, entered the field and may have been changed", hex);
}

static enum status find_target(struct tag_target *target) {
    const struct call *call = target->call;
    struct bytes epc = value_bytes(call->args, "epc");
    struct bytes tid = value_bytes(call->args, "tid");
    if (epc.size || tid.size || !(call->operation->flags & OP_CHANGES_TAG))
        return locate(target, epc, tid);
    set_mask(target, BANK_EPC, EPC_FIRST_BIT, NO_BYTES, NO_BYTES);
    return select_mask(target);
}

static void release_target(const struct tag_target *target) {
    struct reader *reader = target->call->reader;
    struct error unused;
    reader_redirect_tags(reader, NULL);
    if (target->access->clear && target->access->clear(reader, &unused))
        reader->needs_take_over = true;
    if (target->is_known)
        value_put_bytes(target->call->result, "epc", found_epc(&target->tag));
    if (target->is_known && target->tag.tid_size)
        value_put_bytes(target->call->result, "tid", found_tid(&target->tag));
}

static enum status begin(struct tag_target *target, const struct call *call) {
    *target = (struct tag_target){.call = call, .access = call->reader->driver->tag_access};
    enum status status = find_target(target);
    call->reader->change_was_withheld = status != STATUS_OK;
    return status;
}

enum status target_run(const struct call *call, enum status (*act)(struct tag_target *target)) {
    struct tag_target target;
    enum status status = begin(&target, call);
    if (!status)
        status = act(&target);
    release_target(&target);
    return status;
}

enum status tag_with_target(const struct call *call,
                            enum status (*act)(const struct call *call,
                                               const struct tag_step *step)) {
    struct tag_target target;
    enum status status = begin(&target, call);
    struct tag_step step = target_step(&target);
    if (!status)
        status = act(call, &step);
    if (!status)
        status = target_check_answer(&target, found_epc(&target.tag));
    release_target(&target);
    return status;
}
