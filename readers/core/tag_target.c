#include "readers/core/tag_target.h"

#include "readers/core/bus.h"
#include "readers/core/tag_retries.h"
#include "readers/core/tag_search.h"
#include "readers/core/wire.h"

const struct param tag_naming_args[] = {
    {"epc", PARAM_HEX, "The tag's whole EPC", .min = 2, .max = MAX_EPC_BYTES, .multiple = 2,
     .optional = true},
    {"tid", PARAM_HEX, "The tag's TID, which tells tags with one EPC apart", .min = 2,
     .max = MAX_TID_BYTES, .multiple = 2, .optional = true},
    {"password", PARAM_HEX, "The tag's access password; in a kill, its kill password", .min = 4,
     .max = 4, .optional = true, .secret = true},
    {0},
};

void tag_encode_own_args(const struct call *call, struct buffer *out) {
    struct value *own = value_copy(call->args);
    for (const struct param *row = tag_naming_args; row->name; row++)
        value_free(value_take(own, row->name));
    wire_encode(call->operation->args, own, out);
    value_free(own);
}

struct tag_step target_step(struct tag_target *target) {
    target->found.count = 0;
    target->found.overflowed = false;
    return (struct tag_step){
        .tag = target->is_known ? &target->tag : NULL,
        .mask = target->mask,
        .epc_is_unique = target->epc_is_unique,
        .password = target->password,
        .answering = &target->found,
    };
}

enum status target_check_answer(struct tag_target *target, enum status status,
                                struct bytes changed_epc) {
    /* After a failed write the EPC may be half written, so only a second tag is telling. */
    if (!target->is_known || target->found.count < (status ? 2U : 1U))
        return status;
    struct bytes epc = found_epc(&target->found.tags[0]);
    bool is_target = bytes_equal(epc, found_epc(&target->tag)) || bytes_equal(epc, changed_epc);
    if (is_target && target->found.count == 1)
        return STATUS_OK;
    if (!(target->call->operation->flags & OP_CHANGES_TAG))
        return target_refuse_multiple(target, target->found.count + !is_target);
    char hex[2 * MAX_EPC_BYTES + 1];
    bytes_to_hex(found_epc(&target->found.tags[target->found.count - 1]), hex, sizeof hex);
    return error_set(target->call->error, STATUS_OUTCOME_UNKNOWN,
                     "another tag, with EPC %s, entered the field and may have been changed", hex);
}

enum status target_prepare_retry(struct tag_target *target) {
    struct found_tag *tag = &target->tag;
    antenna_set later = tag->seen_on & ~(antenna_set)(((uint64_t)1 << tag->antenna) - 1);
    if (tag->seen_on)
        tag->antenna = (uint8_t)(__builtin_ctz(later ? later : tag->seen_on) + 1);
    /* Identifying the reader afterwards keeps a late reply from passing as a later command's. */
    target->call->reader->needs_take_over |= target->call->error->code == STATUS_TIMEOUT;
    reader_yield(target->call->reader);
    return target_select(target);
}

enum status target_repeat(struct tag_target *target,
                          enum status (*attempt)(struct tag_target *target, const void *context),
                          const void *context) {
    struct error *error = target->call->error;
    /* Other operations are run again as a whole when the reader is silent. */
    bool is_change = target->call->operation->flags & OP_CHANGES_TAG;
    for (struct tag_retries retries = retries_start();;) {
        enum status status = attempt(target, context);
        if (!status)
            return STATUS_OK;
        bool may_pass = status == STATUS_TIMEOUT
                            ? is_change
                            : retries_may_be_miss(target->access, error, false);
        if (!may_pass || !retries_allow(&retries, status) || target_prepare_retry(target))
            return error->code;
    }
}

enum status target_repeat_change(struct tag_target *target, const struct tag_step *fields,
                                 tag_step_fn *change) {
    const struct call *call = target->call;
    struct error *error = call->error;
    bool may_have_acted = false;
    for (struct tag_retries retries = retries_start();;) {
        struct tag_step step = target_step(target);
        step.area = fields->area;
        step.action = fields->action;
        enum status status = target_check_answer(target, change(call->reader, &step, error),
                                                 found_epc(&target->tag));
        if (!status || !target->is_known)
            return status;
        bool may_pass =
            status == STATUS_TIMEOUT || retries_may_be_miss(target->access, error, true);
        may_have_acted |=
            may_pass && !(status == STATUS_NO_TAG && target->access->no_tag_is_certain);
        if (!may_pass || !retries_allow(&retries, status) || target_prepare_retry(target))
            break;
    }
    /* A tag that refuses to the last has not obeyed. Of one that fell silent nothing is known. */
    bool is_refused = error->code == STATUS_TAG_ERROR || error->code == STATUS_ACCESS_DENIED;
    bool is_explained = error->code == STATUS_TIMEOUT || error->code == STATUS_OUTCOME_UNKNOWN;
    if (!may_have_acted || is_refused || is_explained)
        return error->code;
    error->code = STATUS_OUTCOME_UNKNOWN;
    return error_prefix(error, "the tag may have obeyed a command whose answer was lost");
}

/* Firmware that does not tell its session keeps it. */
static enum status use_session_0(struct tag_target *target) {
    struct reader *reader = target->call->reader;
    const struct setting_group *group = setting_group_of(reader->driver, "session");
    struct value *own = value_new_record();
    reader_begin_extras(reader);
    enum status status = reader_end_extras(reader, group->get(reader, own, target->call->error));
    bool asks_for_b = choice_code(target_choices, own, "target", TARGET_A) == TARGET_B;
    if (status || (value_int(own, "session", 0) == 0 && !asks_for_b)) {
        value_free(own);
        return status;
    }
    value_free(reader->session_to_restore);
    reader->session_to_restore = own;
    struct value *wanted = value_new_record();
    value_put_int(wanted, "session", 0);
    if (asks_for_b)
        value_put_text(wanted, "target", "a");
    status = group->set(reader, wanted, own, target->call->error);
    value_free(wanted);
    return status;
}

static enum status prepare(struct tag_target *target, const struct call *call) {
    *target = (struct tag_target){.call = call,
                                  .access = call->reader->driver->tag_access,
                                  .password = gen2_password(call->args, "password")};
    target->stored_password = target->password;
    return target->access->follows_session ? use_session_0(target) : STATUS_OK;
}

static enum status begin(struct tag_target *target, const struct call *call) {
    struct bytes epc = value_bytes(call->args, "epc");
    struct bytes tid = value_bytes(call->args, "tid");
    bool is_bulk = !epc.size && !tid.size && (call->operation->flags & OP_CHANGES_TAG);
    enum status status = prepare(target, call);
    if (!status)
        status = is_bulk ? target_select_all(target) : target_locate(target, epc, tid);
    call->reader->change_was_withheld = status != STATUS_OK;
    return status;
}

static void describe_tag(const struct found_tag *tag, struct value *record) {
    value_put_bytes(record, "epc", found_epc(tag));
    if (tag->tid_size)
        value_put_bytes(record, "tid", found_tid(tag));
}

enum status target_restore_session(struct reader *reader, struct error *error) {
    struct value *own = reader->session_to_restore;
    if (!own)
        return STATUS_OK;
    const struct setting_group *group = setting_group_of(reader->driver, "session");
    enum status status = group->set(reader, own, own, error);
    if (status == STATUS_TIMEOUT)
        status = group->set(reader, own, own, error);
    if (!status || !reader->was_aborted) {
        value_free(own);
        reader->session_to_restore = NULL;
    }
    return status;
}

static void release_target(const struct tag_target *target) {
    struct reader *reader = target->call->reader;
    struct error unused;
    reader_redirect_tags(reader, NULL);
    if (target->access->clear && target->access->clear(reader, &unused))
        reader->needs_take_over = true;
    if (target_restore_session(reader, &unused))
        reader->needs_take_over = true;
    if (target->is_known)
        describe_tag(&target->tag, target->call->result);
}

enum status target_run(const struct call *call, enum status (*act)(struct tag_target *target)) {
    struct tag_target target;
    enum status status = begin(&target, call);
    if (!status)
        status = act(&target);
    release_target(&target);
    return status;
}

enum status target_list(const struct call *call) {
    struct tag_target target;
    enum status status = prepare(&target, call);
    if (!status)
        status = target_find_some(&target, value_bytes(call->args, "epc"));
    struct value *tags = value_put(call->result, "tags", value_new_list());
    for (size_t i = 0; i < target.found.count; i++)
        describe_tag(&target.found.tags[i], value_append(tags, value_new_record()));
    value_put_bool(call->result, "selects_by_tid", target.access->masks_any_bank);
    release_target(&target);
    return status;
}

struct vendor_act {
    enum status (*run)(const struct call *call, const struct tag_step *step);
};

static enum status attempt_vendor_act(struct tag_target *target, const void *context) {
    const struct vendor_act *act = context;
    struct tag_step step = target_step(target);
    return target_check_answer(target, act->run(target->call, &step), found_epc(&target->tag));
}

enum status tag_with_target(const struct call *call,
                            enum status (*act)(const struct call *call,
                                               const struct tag_step *step)) {
    struct tag_target target;
    const struct vendor_act context = {act};
    enum status status = begin(&target, call);
    if (!status && (call->operation->flags & OP_CHANGES_TAG))
        status = attempt_vendor_act(&target, &context);
    else if (!status)
        status = target_repeat(&target, attempt_vendor_act, &context);
    release_target(&target);
    return status;
}
