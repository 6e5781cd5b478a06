/* The tag is found once, and all that can refuse the job is tried before anything is written. Then
 * come the EPC, user memory, the kill password, the access password and the locks. The EPC is first
 * because some readers select by it, and the next blank tag may have the old one too. The locks are
 * last so that they never close a half-written tag. Any of these states is one from which the same
 * request, naming the tag by its TID, finishes the job. */
#include "readers/core/tag_commission.h"

#include "readers/core/bus.h"
#include "readers/core/gen2_args.h"
#include "readers/core/tag_memory.h"
#include "readers/core/tag_search.h"

#include <stdio.h>
#include <string.h>

#define MAX_USER_BYTES 1024

static const struct param lock_area = {.type = PARAM_CHOICE, .choices = lock_area_choices};

const struct param commission_args[] = {
    {.type = PARAM_INCLUDE, .fields = tag_naming_args},
    {"new_epc", PARAM_HEX, "The new EPC, as hex or a GS1 URI", .min = 2, .max = MAX_EPC_BYTES,
     .multiple = 2, .or_uri = true, .optional = true},
    {.type = PARAM_INCLUDE, .fields = gen2_filter_args},
    {"user", PARAM_HEX, "Whole words for user memory, from its start", .min = 2,
     .max = MAX_USER_BYTES, .multiple = 2, .optional = true},
    {"access_password", PARAM_HEX, "The new access password", .min = 4, .max = 4, .optional = true,
     .secret = true},
    {"kill_password", PARAM_HEX, "The new kill password", .min = 4, .max = 4, .optional = true,
     .secret = true},
    {"lock", PARAM_LIST, "The areas to lock; the access password can unlock them",
     .item = &lock_area, .optional = true},
    {0},
};

size_t commission_parts(const struct value *args, const char *operations[MAX_COMMISSION_PARTS]) {
    size_t count = 0;
    if (value_get(args, "new_epc"))
        operations[count++] = "tag.write_epc";
    if (value_get(args, "user"))
        operations[count++] = "tag.write";
    if (value_get(args, "access_password") || value_get(args, "kill_password"))
        operations[count++] = "tag.set_password";
    if (value_count(value_get(args, "lock")))
        operations[count++] = "tag.lock";
    return count;
}

enum status commission_check(const struct value *args, struct error *error) {
    const char *parts[MAX_COMMISSION_PARTS];
    if (!gen2_names_tag(args))
        return error_set(error, STATUS_INVALID_ARGUMENT, "name the tag by its epc or tid");
    if (!commission_parts(args, parts))
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "give new_epc, user, access_password, kill_password or lock");
    const char *last_password = value_get(args, "access_password") ? "access_password" : "password";
    if (value_count(value_get(args, "lock")) && !gen2_password(args, last_password))
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "lock: a lock with a zero password protects nothing; give an "
                         "access_password");
    return gen2_new_epc_check(args, error);
}

static bool is_refusal(enum status status) {
    return status == STATUS_NO_TAG || status == STATUS_TAG_ERROR || status == STATUS_ACCESS_DENIED;
}

/* Changes nothing. */
static enum status check_tag(struct tag_target *target, struct bytes epc) {
    const struct value *args = target->call->args;
    struct error *error = target->call->error;
    if (value_count(value_get(args, "lock")) && !target->access->lock)
        return error_set(error, STATUS_UNSUPPORTED, "this reader cannot lock tags");
    bool is_taken = false;
    if (epc.size && target_find_duplicate(target, epc, &is_taken))
        return error->code;
    if (is_taken) {
        char hex[2 * MAX_EPC_BYTES + 1];
        return error_set(error, STATUS_CONFLICT, "another tag in the field has the EPC %s",
                         bytes_to_hex(epc, hex, sizeof hex));
    }

    /* A password that cannot be read may still be the given one, as the steps will show. */
    if (value_get(args, "access_password") &&
        target_learn_password(target, gen2_password(args, "access_password")) &&
        !is_refusal(error->code))
        return error->code;

    unsigned user_words = (unsigned)value_bytes(args, "user").size / 2;
    if (!user_words)
        return STATUS_OK;
    struct buffer last = {0};
    enum status status =
        target_read(target, (struct memory_span){BANK_USER, user_words - 1, 1}, &last);
    buffer_free(&last);
    return status ? error_prefix(error, "word %u of user memory cannot be read", user_words - 1)
                  : STATUS_OK;
}

/* A write that stops short of the serial number can leave the EPC of another tag, finished or half
 * written, and a reader that selects by EPC could then no longer tell the two apart. So there the
 * second word holds the end of the tag's TID until all the others are written. */
static enum status write_epc(struct tag_target *target, struct bytes epc) {
    struct bytes old = found_epc(&target->tag);
    struct bytes tid = found_tid(&target->tag);
    if (bytes_equal(old, epc))
        return STATUS_OK;
    size_t changed_words = 0;
    for (size_t at = 0; at < epc.size; at += 2)
        changed_words += !bytes_equal(bytes_slice(old, at, 2), bytes_slice(epc, at, 2));
    if (target->mask.bank == BANK_TID || tid.size < UNIQUE_TID_BYTES || changed_words < 2)
        return target_write_epc(target, epc);

    uint8_t interim[MAX_EPC_BYTES];
    memcpy(interim, epc.data, epc.size);
    uint8_t *mark = interim + 2 * INTERIM_EPC_WORD;
    struct bytes last = bytes_slice(epc, 2 * INTERIM_EPC_WORD, 2);
    memcpy(mark, tid.data + tid.size - 2, 2);
    if (memcmp(mark, last.data, 2) == 0)
        mark[0] ^= 0x80;
    if (target_write_epc(target, (struct bytes){interim, epc.size}))
        return target->call->error->code;
    struct memory_span word = {BANK_EPC, EPC_FIRST_BIT / 16 + INTERIM_EPC_WORD, 1};
    return target_write(target, word, last, target->access->write);
}

static enum status write_argument(struct tag_target *target, const char *name, enum tag_bank bank,
                                  unsigned word) {
    struct bytes data = value_bytes(target->call->args, name);
    return target_write(target, (struct memory_span){bank, word, (unsigned)data.size / 2}, data,
                        target->access->write);
}

static enum status write_access_password(struct tag_target *target) {
    enum status status =
        write_argument(target, "access_password", BANK_RESERVED, ACCESS_PASSWORD_WORD);
    target->password = target->stored_password;
    return status;
}

static enum status lock(struct tag_target *target, const char *area) {
    const struct tag_step fields = {
        .area = (enum lock_area)choice_named(lock_area_choices, area)->code, .action = ACTION_LOCK};
    return target_confirm(target) ? target->call->error->code
                                  : target_repeat_change(target, &fields, target->access->lock);
}

/* Adds the step to the result's list. If it failed, puts that list before the error instead. */
static enum status note_step(const struct call *call, const char *step, enum status status) {
    struct value *steps = value_get(call->result, "steps");
    if (!status) {
        value_append(steps, value_new_text(step));
        return STATUS_OK;
    }
    struct buffer done = {0};
    for (size_t i = 0; i < value_count(steps); i++)
        buffer_printf(&done, "%s%s", i ? ", " : "", value_at(steps, i)->text);
    /* Callers take these two to mean that the tag is as it was. */
    if (done.size && status == STATUS_MULTIPLE_TAGS)
        error_set(call->error, STATUS_TAG_ERROR, "another tag answers to the same selection");
    if (done.size && status == STATUS_NO_TAG)
        call->error->code = STATUS_TAG_ERROR;
    error_prefix(call->error, "steps done: %s; %s failed", done.size ? buffer_text(&done) : "none",
                 step);
    buffer_free(&done);
    return call->error->code;
}

static enum status run_steps(struct tag_target *target, struct bytes epc) {
    const struct call *call = target->call;
    const struct value *args = call->args;
    if (check_tag(target, epc)) {
        call->reader->change_was_withheld = true;
        return error_prefix(call->error, "nothing was written");
    }

    value_put(call->result, "steps", value_new_list());
    if (epc.size) {
        if (note_step(call, "new_epc", write_epc(target, epc)))
            return call->error->code;
        target->epc_is_unique = true;
    }
    if (value_get(args, "user") &&
        note_step(call, "user", write_argument(target, "user", BANK_USER, 0)))
        return call->error->code;
    if (value_get(args, "kill_password") &&
        note_step(call, "kill_password",
                  write_argument(target, "kill_password", BANK_RESERVED, KILL_PASSWORD_WORD)))
        return call->error->code;
    if (value_get(args, "access_password") &&
        note_step(call, "access_password", write_access_password(target)))
        return call->error->code;
    const struct value *areas = value_get(args, "lock");
    for (size_t i = 0; i < value_count(areas); i++) {
        const char *area = value_at(areas, i)->text;
        char step[32];
        snprintf(step, sizeof step, "lock_%s", area);
        if (note_step(call, step, lock(target, area)))
            return call->error->code;
    }
    /* An EPC that the tag had already was read when the tag was found. */
    if (epc.size)
        value_put_bool(call->result, "verified", true);
    return STATUS_OK;
}

static enum status commission(struct tag_target *target) {
    struct buffer epc = {0};
    gen2_new_epc(target->call->args, &epc);
    enum status status = run_steps(target, buffer_bytes(&epc));
    buffer_free(&epc);
    return status;
}

enum status commission_run(const struct call *call) {
    return target_run(call, commission);
}
