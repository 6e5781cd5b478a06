/* The checks of tag access. They go through tag.read and tag.write, whose rules see to it that only
 * the named tag is touched. */
#include "readers/worker/selftest_check.h"

#define TAGS_TO_TRY 3
#define FIRST_EPC_WORD 2
#define RESTORE_ATTEMPTS 3

/* A new record of arguments. */
static struct value *new_place(struct bytes epc, const char *bank, size_t word) {
    struct value *place = value_new_record();
    value_put_bytes(place, "epc", epc);
    value_put_text(place, "bank", bank);
    value_put_int(place, "word", (int64_t)word);
    return place;
}

/* What is read from the EPC bank must be the EPC, which shows that the reply is decoded rightly. */
static enum status read_epc_bank(struct selftest *test, struct bytes epc, struct value *value,
                                 struct error *error) {
    struct value *args = new_place(epc, "epc", FIRST_EPC_WORD);
    value_put_int(args, "words", (int64_t)epc.size / 2);
    value_replace(value, value_new_record());
    enum status status = selftest_call(test, "tag.read", args, value, error);
    value_free(args);
    if (status) {
        value_free(value_take(value, "data"));
        return status;
    }
    if (!bytes_equal(value_bytes(value, "data"), epc))
        return error_set(error, STATUS_READER_ERROR, "the EPC bank reads as other than the EPC");
    value_free(value_take(value, "data"));
    return STATUS_OK;
}

static enum status read_tag(struct selftest *test, const void *subject, struct value *value,
                            struct error *error) {
    (void)subject;
    enum status status = error_set(error, STATUS_CONFLICT, "inventory read no Gen2 tag");
    struct bytes epc = NO_BYTES;
    for (size_t i = 0, tried = 0; i < value_count(test->tags) && tried < TAGS_TO_TRY; i++) {
        const struct value *tag = value_at(test->tags, i);
        size_t size = value_bytes(tag, "epc").size;
        if (value_get(tag, "protocol") || size == 0 || size % 2)
            continue;
        tried++;
        epc = value_bytes(tag, "epc");
        status = read_epc_bank(test, epc, value, error);
        if (status != STATUS_NO_TAG && status != STATUS_TAG_ERROR &&
            status != STATUS_MULTIPLE_TAGS && status != STATUS_ACCESS_DENIED)
            return status;
    }
    if (status != STATUS_NO_TAG && status != STATUS_TAG_ERROR)
        return status;
    bool is_there = selftest_sees_tag(test, epc);
    error->code = is_there ? STATUS_READER_ERROR : STATUS_NO_TAG;
    return error_prefix(error, "%s",
                        is_there ? "inventory reads the tag, and tag.read fails"
                                 : "the tag may have left the field");
}

void selftest_try_tag_read(struct selftest *test) {
    if (test->reader->driver->tag_access)
        selftest_try(test, &(struct selftest_check){"tag.read", .attempt = read_tag});
}

/* The word of the spare tag that is inverted, and then put back. */
struct spare_word {
    struct value *place;         /* names it while it is as it was */
    struct value *changed_place; /* and while it is inverted, which may be part of the EPC */
    uint8_t original[2];
};

/* Also adds the tag's TID to `place`, so that later commands can reach no other tag. */
static enum status read_word(struct selftest *test, struct value *place, uint8_t word[2],
                             struct error *error) {
    struct value *result = value_new_record();
    enum status status = selftest_call(test, "tag.read", place, result, error);
    if (!status) {
        struct cursor data = cursor_over(value_bytes(result, "data"));
        word[0] = cursor_u8(&data);
        word[1] = cursor_u8(&data);
    }
    if (!value_get(place, "tid") && value_bytes(result, "tid").size >= UNIQUE_TID_BYTES)
        value_put_bytes(place, "tid", value_bytes(result, "tid"));
    value_free(result);
    return status;
}

static enum status write_word(struct selftest *test, const struct value *place, struct bytes word,
                              struct error *error) {
    struct value *args = value_copy(place);
    struct value *result = value_new_record();
    value_put_bytes(args, "data", word);
    enum status status = selftest_call(test, "tag.write", args, result, error);
    value_free(result);
    value_free(args);
    return status;
}

/* The first word of user memory. Many tags have none, and then it is the last word of the EPC. */
static enum status choose_word(struct selftest *test, struct bytes epc, struct spare_word *spare,
                               struct error *error) {
    spare->place = new_place(epc, "user", 0);
    enum status status = read_word(test, spare->place, spare->original, error);
    bool uses_epc = status == STATUS_TAG_ERROR || status == STATUS_ACCESS_DENIED ||
                    status == STATUS_INVALID_ARGUMENT;
    if (uses_epc) {
        value_put_text(spare->place, "bank", "epc");
        value_put_int(spare->place, "word", FIRST_EPC_WORD + (int64_t)epc.size / 2 - 1);
        status = read_word(test, spare->place, spare->original, error);
    }
    spare->changed_place = value_copy(spare->place);
    if (status || !uses_epc)
        return status;

    struct buffer changed = {0};
    buffer_add_bytes(&changed, bytes_slice(epc, 0, epc.size - 2));
    buffer_add_bytes(&changed, BYTES((uint8_t)~spare->original[0], (uint8_t)~spare->original[1]));
    value_put_bytes(spare->changed_place, "epc", buffer_bytes(&changed));
    /* Two tags with one EPC could not be told apart by every reader. */
    struct value *other = new_place(buffer_bytes(&changed), "epc", FIRST_EPC_WORD);
    status = read_word(test, other, (uint8_t[2]){0}, error);
    value_free(other);
    buffer_free(&changed);
    if (status == STATUS_OK || status == STATUS_MULTIPLE_TAGS)
        return error_set(error, STATUS_CONFLICT,
                         "another tag has the EPC that the test would write; move it away");
    return status == STATUS_NO_TAG ? STATUS_OK : status;
}

/* Only a read counts, since a write may fail with the word written. */
static bool restore_word(struct selftest *test, const struct spare_word *spare) {
    struct bytes original = {spare->original, sizeof spare->original};
    for (int attempts = 0;; attempts++) {
        uint8_t word[2];
        struct error unused;
        if (!read_word(test, spare->place, word, &unused) &&
            bytes_equal((struct bytes){word, sizeof word}, original))
            return true;
        if (attempts == RESTORE_ATTEMPTS)
            return false;
        write_word(test, spare->changed_place, original, &unused);
    }
}

/* No write was sent, so writing is neither missing nor different. */
static enum status refuse_write(struct error *error) {
    if (error->code != STATUS_OFFLINE)
        error->code = STATUS_CONFLICT;
    return error_prefix(error, "nothing was written");
}

static enum status write_and_restore(struct selftest *test, const struct spare_word *spare,
                                     struct value *value, struct error *error) {
    const uint8_t *original = spare->original;
    enum status status =
        write_word(test, spare->place, BYTES((uint8_t)~original[0], (uint8_t)~original[1]), error);
    if (status && test->reader->change_was_withheld)
        return refuse_write(error);
    bool is_restored = restore_word(test, spare);
    value_put_all(value, spare->place);
    value_put_bytes(value, "data", (struct bytes){original, sizeof spare->original});
    value_put_bool(value, "restored", is_restored);
    if (!is_restored)
        return error_set(error, STATUS_OUTCOME_UNKNOWN,
                         "the tag may be left changed: write %02X%02X to word %d of its %s bank",
                         original[0], original[1], (int)value_int(spare->place, "word", 0),
                         value_text(spare->place, "bank", ""));
    /* Locked memory, or too little power, says nothing of the reader. */
    if (status == STATUS_TAG_ERROR && error->has_vendor_code)
        error->code = status = STATUS_ACCESS_DENIED;
    return status;
}

static enum status write_tag(struct selftest *test, const void *subject, struct value *value,
                             struct error *error) {
    struct spare_word spare = {0};
    enum status status = choose_word(test, value_as_bytes(subject), &spare, error);
    status = status ? refuse_write(error) : write_and_restore(test, &spare, value, error);
    value_free(spare.place);
    value_free(spare.changed_place);
    return status;
}

void selftest_try_tag_write(struct selftest *test, const struct value *spare_epc) {
    const struct tag_access *access = test->reader->driver->tag_access;
    if (!access || access->cannot_select)
        selftest_skip(test, "tag.write", "the driver cannot write a tag that is named");
    else
        selftest_try(
            test, &(struct selftest_check){"tag.write", write_tag, spare_epc, .changes_tag = true});
}
