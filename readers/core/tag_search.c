/* A tag that answers is there, but one that is silent may have missed. So a search is many looks,
 * whose tags are added up. It ends early only on what cannot be undone by a further look: a second
 * tag that matches, or the one tag that has a whole TID. */
#include "readers/core/tag_search.h"

#include "readers/core/reader.h"
#include "readers/core/tag_retries.h"

#include <string.h>

#define MAX_MASK_BYTES (MAX_MASK_BITS / 8)

static void set_mask(struct tag_target *target, enum tag_bank bank, unsigned bit, struct bytes head,
                     struct bytes rest) {
    size_t room = target->access->masks_any_bank ? MAX_MASK_BYTES : sizeof target->mask_data;
    size_t size = bytes_copy(target->mask_data, room, head);
    size += bytes_copy(target->mask_data + size, room - size, rest);
    target->mask = (struct tag_mask){bank, bit, (unsigned)size * 8, {target->mask_data, size}};
    target->is_alone = false;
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

enum status target_select(struct tag_target *target) {
    const struct tag_access *access = target->access;
    const struct call *call = target->call;
    if (!target->mask.bits && !access->masks_any_bank)
        return access->clear ? access->clear(call->reader, call->error) : STATUS_OK;
    return access->select ? access->select(call->reader, &target->mask, call->error) : STATUS_OK;
}

enum status target_select_all(struct tag_target *target) {
    set_mask(target, BANK_EPC, EPC_FIRST_BIT, NO_BYTES, NO_BYTES);
    return target_select(target);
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

enum status target_refuse_multiple(const struct tag_target *target, size_t count) {
    const char *advice = "this reader selects by EPC alone, so move the others away";
    if (target->access->masks_any_bank)
        advice = "name one by its tid, or move the others away";
    if (target->access->cannot_select)
        advice = "this reader cannot select a tag, so move the others away";
    return error_set(target->call->error, STATUS_MULTIPLE_TAGS,
                     "%zu%s tags match, and none was touched; %s", count,
                     target->found.overflowed ? " or more" : "", advice);
}

/* Selects the mask, and forgets what was found under another. */
static enum status begin_search(struct tag_target *target) {
    reader_yield(target->call->reader);
    target->found.count = 0;
    target->found.overflowed = false;
    return target_select(target) ? error_prefix(target->call->error, "selecting the tag")
                                 : STATUS_OK;
}

static enum status look(struct tag_target *target) {
    const struct call *call = target->call;
    struct found_tags seen = {0};
    if (target->access->find(call->reader, &target->mask, &seen, call->error))
        return call->error->code;
    /* A full list has no room for the tag that is sought. */
    if (target->found.overflowed)
        target->found.count = 0;
    found_tags_merge(&target->found, &seen);
    return STATUS_OK;
}

/* Fills `found` with the tags under the mask, from `least_looks` or more. It goes on while the
 * named tag is missing, or its TID may have been cut short by a miss. */
static enum status search(struct tag_target *target, struct bytes epc, struct bytes tid,
                          unsigned least_looks) {
    struct tag_retries retries = retries_start();
    if (begin_search(target))
        return target->call->error->code;
    for (unsigned looks = 1;; looks++) {
        if (look(target))
            return target->call->error->code;
        struct found_tag named;
        size_t count = count_named(target, epc, tid, &named);
        if (count == 0) {
            if (looks >= 2 * target->access->looks || !retries_allow(&retries, STATUS_NO_TAG))
                return STATUS_OK;
        } else {
            bool has_whole_tid = tid.size || named.tid_size >= WHOLE_TID_BYTES;
            /* Nearly every tag has a TID, so none at all is likelier bad luck than a short one. */
            unsigned most_looks = (named.tid_size ? 1 : 2) * target->access->looks;
            if (count > 1 || looks >= most_looks || (looks >= least_looks && has_whole_tid))
                return STATUS_OK;
        }
        reader_yield(target->call->reader);
    }
}

static bool masks_whole_tid(const struct tag_target *target) {
    return target->mask.bank == BANK_TID && target->mask.bits >= 8 * WHOLE_TID_BYTES;
}

static enum status refuse_as_gone(const struct tag_target *target) {
    return error_set(target->call->error, STATUS_NO_TAG, "the tag no longer answers");
}

static enum status check_alone(struct tag_target *target) {
    struct found_tag again;
    if (!count_named(target, found_epc(&target->tag), found_tid(&target->tag), &again))
        return refuse_as_gone(target);
    if (target->found.count > 1)
        return target_refuse_multiple(target, target->found.count);
    target->is_alone = true;
    return STATUS_OK;
}

enum status target_confirm(struct tag_target *target) {
    if (target->is_alone)
        return STATUS_OK;
    if (search(target, found_epc(&target->tag), found_tid(&target->tag),
               masks_whole_tid(target) ? 1 : target->access->looks))
        return target->call->error->code;
    return check_alone(target);
}

enum status target_locate(struct tag_target *target, struct bytes epc, struct bytes tid) {
    const struct tag_access *access = target->access;
    bool is_change = target->call->operation->flags & OP_CHANGES_TAG;
    if (tid.size && access->masks_any_bank)
        set_mask(target, BANK_TID, 0, NO_BYTES, tid);
    else
        set_mask(target, BANK_EPC, EPC_FIRST_BIT, NO_BYTES, epc);
    /* A read under a TID's mask is true of the tag that it names, even if a twin went unseen. */
    unsigned least_looks = is_change || !access->masks_any_bank ? access->looks : access->looks / 3;
    if (tid.size >= WHOLE_TID_BYTES && (access->masks_any_bank || !epc.size))
        least_looks = 1;
    if (search(target, epc, tid, least_looks))
        return target->call->error->code;

    size_t count = count_named(target, epc, tid, &target->tag);
    if (count == 0 && !access->masks_any_bank)
        count = count_unread_duplicates(&target->found, epc);
    bool is_unique = count == 1 && tid.size >= UNIQUE_TID_BYTES;
    if (count > 1 || (target->found.overflowed && !is_unique))
        return target_refuse_multiple(target, count > 1 ? count : target->found.count);
    if (count == 0)
        return error_set(target->call->error, STATUS_NO_TAG, "no such tag is in the field");
    if (target->tag.tid_size < tid.size)
        found_set_tid(&target->tag, tid);
    target->is_known = true;
    target->epc_is_unique = !tid.size && least_looks == access->looks;

    struct tag_mask searched = target->mask;
    mask_known_tag(target);
    /* A read that carries a whole TID as its mask needs no second search. */
    if (!is_change && !access->select && masks_whole_tid(target))
        return STATUS_OK;
    /* Both masks describe the same tag, so they are equal if they lie alike. */
    bool is_same = searched.bank == target->mask.bank && searched.bit == target->mask.bit &&
                   searched.bits == target->mask.bits;
    enum status status = is_same ? check_alone(target) : target_confirm(target);
    if (status && status != STATUS_MULTIPLE_TAGS)
        return status;

    /* Confirming may have read the rest of a TID that misses had cut to what a batch shares. */
    struct found_tag again;
    if (count_named(target, found_epc(&target->tag), found_tid(&target->tag), &again) != 1 ||
        again.tid_size <= target->tag.tid_size)
        return status;
    found_set_tid(&target->tag, found_tid(&again));
    mask_known_tag(target);
    return target_confirm(target);
}

enum status target_find_duplicate(struct tag_target *target, struct bytes epc, bool *is_taken) {
    bool was_alone = target->is_alone;
    size_t own = bytes_equal(found_epc(&target->tag), epc);
    set_mask(target, BANK_EPC, EPC_FIRST_BIT, NO_BYTES, epc);
    if (begin_search(target))
        return target->call->error->code;
    *is_taken = false;
    for (unsigned looks = 0; looks < target->access->looks && !*is_taken; looks++) {
        reader_yield(target->call->reader);
        if (look(target))
            return target->call->error->code;
        struct found_tag other;
        *is_taken = count_named(target, epc, NO_BYTES, &other) > own;
    }
    mask_known_tag(target);
    /* A tag with the target's EPC may have come meanwhile, but none with its TID. */
    target->is_alone = was_alone && target->mask.bank == BANK_TID;
    return target_select(target);
}

/* Drops the tags with another EPC, or with less TID than that. */
static void keep_found(struct found_tags *found, struct bytes epc, size_t least_tid_size) {
    size_t kept = 0;
    for (const struct found_tag *tag = found->tags; tag < found->tags + found->count; tag++)
        if ((!epc.size || bytes_equal(found_epc(tag), epc)) && tag->tid_size >= least_tid_size)
            found->tags[kept++] = *tag;
    found->count = kept;
}

/* A miss can cut a TID short, so a short one is believed only after every look. A crowd's list
 * starts anew at each look, so there only the whole ones count. */
enum status target_find_some(struct tag_target *target, struct bytes epc) {
    const struct tag_access *access = target->access;
    struct found_tags *found = &target->found;
    /* Where tags that share an EPC cannot be changed, a second one is worth looking for. */
    unsigned least_looks = access->masks_any_bank ? 1 : access->looks / 3;
    set_mask(target, BANK_EPC, EPC_FIRST_BIT, NO_BYTES, epc);
    if (begin_search(target))
        return target->call->error->code;
    for (unsigned looks = 1; looks <= 2 * access->looks; looks++) {
        reader_yield(target->call->reader);
        if (look(target))
            return target->call->error->code;
        keep_found(found, epc, 0);
        size_t whole = 0;
        for (size_t i = 0; i < found->count; i++)
            whole += found->tags[i].tid_size >= WHOLE_TID_BYTES;
        if (whole && found->overflowed) {
            keep_found(found, epc, WHOLE_TID_BYTES);
            break;
        }
        if (whole == found->count && looks >= (whole ? least_looks : access->looks))
            break;
    }
    return STATUS_OK;
}

/* The tag may have changed bits of the PC that we wrote, so the mask leaves it out. */
static void mask_epc(struct tag_target *target, const struct found_tag *state) {
    set_mask(target, BANK_EPC, EPC_FIRST_BIT, NO_BYTES, found_epc(state));
}

/* Whether the search has found the tag with this EPC, or with none given, with any. */
static bool adopt_if_found(struct tag_target *target, struct bytes epc) {
    struct found_tag found;
    if (!count_named(target, epc, found_tid(&target->tag), &found))
        return false;
    found_set_tid(&found, found_tid(&target->tag));
    /* What is known of the words behind the EPC stays, for when a longer PC uncovers them. */
    memcpy(found.epc + found.epc_size, target->tag.epc + found.epc_size,
           sizeof found.epc - found.epc_size);
    found.seen_on |= target->tag.seen_on;
    target->tag = found;
    return true;
}

static enum status follow_by_epc(struct tag_target *target, const struct found_tag *states,
                                 size_t count) {
    struct error *error = target->call->error;
    /* With no serial number, a tag that has a half-written EPC may be another that always had it.
     * So only the old EPC is sought, and once that is surely gone, the new. */
    if (count == 1 || target->tag.tid_size < UNIQUE_TID_BYTES) {
        size_t first_to_last = count == 1 ? 1 : count - 1;
        for (size_t i = 0; i < count; i += first_to_last) {
            mask_epc(target, &states[i]);
            if (search(target, found_epc(&states[i]), found_tid(&target->tag), 1))
                return error->code;
            if (adopt_if_found(target, found_epc(&states[i])))
                return STATUS_OK;
        }
        return refuse_as_gone(target);
    }
    struct tag_retries retries = retries_start();
    do {
        for (size_t i = 0; i < count; i++) {
            if (i > 0 && bytes_equal(found_epc(&states[i]), found_epc(&states[i - 1])))
                continue;
            mask_epc(target, &states[i]);
            if (begin_search(target) || look(target))
                return error->code;
            if (adopt_if_found(target, found_epc(&states[i])))
                return STATUS_OK;
        }
    } while (retries_allow(&retries, STATUS_NO_TAG));
    return refuse_as_gone(target);
}

enum status target_follow(struct tag_target *target, const struct found_tag *states, size_t count) {
    struct found_tag before = target->tag;
    bool was_alone = target->is_alone && target->mask.bit != PC_FIRST_BIT;
    enum status status = STATUS_OK;
    if (target->mask.bank != BANK_TID)
        status = follow_by_epc(target, states, count);
    else if (count == 1)
        target->tag = states[0];
    else if (!(status = search(target, NO_BYTES, found_tid(&before), 1)))
        status = adopt_if_found(target, NO_BYTES) ? STATUS_OK : refuse_as_gone(target);
    if (bytes_equal(found_epc(&before), found_epc(&target->tag)))
        target->is_alone = was_alone;
    else
        target->epc_is_unique = false;
    return status;
}
