/* What the files of the self-test share: its state, and running one check. */
#pragma once

#include "readers/worker/managed_reader.h"
#include "readers/worker/selftest.h"

struct selftest {
    struct managed_reader *managed;
    struct reader *reader;
    struct value *checks; /* of the result */
    struct value *tags;   /* that the first inventory with any has read */
    int silent_checks;
    const char *skip_reason; /* once set, further checks are only listed */
    bool was_cut_short;
};

struct selftest_check {
    const char *name;
    /* Adds what the reader told to `value`. Its status gives the result:
     *
     *   working     ok
     *   missing     timeout, unsupported
     *   skipped     no_tag, multiple_tags, access_denied, antenna_error, conflict, busy, offline
     *   different   any other */
    enum status (*attempt)(struct selftest *test, const void *subject, struct value *value,
                           struct error *error);
    const void *subject;
    bool is_getter;      /* the reader answers at once or never, so the wait may be cut short */
    bool is_one_request; /* so any frame that comes is its reply */
    bool changes_tag;    /* so it is not repeated */
    bool has_secret;     /* in its reply */
};

/* selftest_check.c */
/* Yields, tries the check, and adds it to the result, unless that has one of its name. */
void selftest_try(struct selftest *test, const struct selftest_check *check);
void selftest_skip(struct selftest *test, const char *name, const char *reason);
/* What an earlier check has read, or NULL. */
const struct value *selftest_value_of(const struct selftest *test, const char *name);
/* Runs one of the reader's operations. `args` may be NULL. */
enum status selftest_call(struct selftest *test, const char *operation, const struct value *args,
                          struct value *result, struct error *error);

/* selftest_getters.c */
void selftest_try_identification(struct selftest *test);
/* For a driver whose stream is kept in flash: tries the getters that a stream lets through, and
 * returns whether the reader says that it reads by itself. */
bool selftest_try_work_mode(struct selftest *test);
void selftest_try_getters(struct selftest *test);
void selftest_try_secret_getters(struct selftest *test);

/* selftest_inventory.c */
/* Listens to a stream that runs already, and leaves it running. */
void selftest_try_running_stream(struct selftest *test);
void selftest_try_modes(struct selftest *test);
/* Whether a polled inventory reads that tag now. */
bool selftest_sees_tag(struct selftest *test, struct bytes epc);

/* selftest_tag.c */
void selftest_try_tag_read(struct selftest *test);
void selftest_try_tag_write(struct selftest *test, const struct value *spare_epc);
