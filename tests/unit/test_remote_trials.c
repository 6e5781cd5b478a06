/* Changes of the configuration on trial, against a gateway that only notes what it is asked to do,
 * on a clock that the test advances. */
#include "unit.h"

#include "base/clock.h"
#include "base/file.h"
#include "base/memory.h"
#include "base/text.h"
#include "config/json.h"
#include "gateway/remote/layers.h"
#include "gateway/remote/remote.h"
#include "gateway/schema/schema.h"

#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

#define BROKER_TRIAL_MS 600000
#define LOCAL_FILE                                                                                 \
    "{'gateway':{'id':'gw','state_dir':'state'},'mqtt':{'url':'mqtt://127.0.0.1'},"                \
    "'remote':{'broker':true},"                                                                    \
    "'readers':{'a':{'driver':'r600','port':'/dev/a','settings':{'power_dbm':10}},"                \
    "'b':{'driver':'r600','port':'/dev/b','settings':{'power_dbm':10}}}}"
#define POWER(reader, dbm) "'" #reader "':{'settings':{'power_dbm':" #dbm "}}"
#define READERS(blocks) "{'readers':{" blocks "}}"
#define NEW_BROKER "'mqtt':{'url':'mqtt://127.0.0.2'}"

struct fake_gateway {
    char folder[64];
    struct source source;
    struct waker waker;
    struct state_dir *state_dir;
    struct remote *remote;
    int64_t now_ms;
    int64_t due_ms; /* as remote_work last returned it */
    struct value *applied;
    struct value *args; /* a list that keeps those of each request alive */
    void *check_a;      /* the latest that each part was given */
    void *check_b;
    void *check_broker;
    bool refuses_subscription;
    struct buffer calls; /* a line for each callback and answer since the last expect_calls */
};

/* JSON, written with ' for ". The caller frees it. */
static char *json_of(const char *text) {
    char *json = text_copy(text);
    for (char *at = json; *at; at++)
        *at = *at == '\'' ? '"' : *at;
    return json;
}

static struct value *parse(const char *text) {
    char *json = json_of(text);
    struct value *value = json_parse_document(bytes_of_text(json), &(struct error){0});
    assert_non_null(value);
    free(json);
    return value;
}

static int power_of(const struct value *document, const char *reader) {
    return (int)value_int(value_get(document_get(document, "readers", reader), "settings"),
                          "power_dbm", -1);
}

static void apply(void *context, const struct value *document, struct trial *trial) {
    struct fake_gateway *fake = context;
    bool is_same_broker =
        value_equal(value_get(document, "mqtt"), value_get(fake->applied, "mqtt"));
    bool is_rollback = trial_is_rollback(trial);
    buffer_printf(&fake->calls, "%s a=%d b=%d%s\n", is_rollback ? "roll back to" : "try",
                  power_of(document, "a"), power_of(document, "b"),
                  is_same_broker ? "" : " and the other broker");
    if (power_of(document, "a") != power_of(fake->applied, "a"))
        fake->check_a = trial_expect(trial, "readers.a", 0);
    if (power_of(document, "b") != power_of(fake->applied, "b"))
        fake->check_b = trial_expect(trial, "readers.b", 0);
    if (!is_rollback && !is_same_broker)
        fake->check_broker = trial_expect(trial, "mqtt", BROKER_TRIAL_MS);
    value_replace(fake->applied, value_copy(document));
}

static enum status verify(void *context, struct error *error) {
    const struct fake_gateway *fake = context;
    return fake->refuses_subscription ? error_set(error, STATUS_FORBIDDEN, "no subscription")
                                      : STATUS_OK;
}

static void on_trial_ended(void *context) {
    buffer_add_text(&((struct fake_gateway *)context)->calls, "ended\n");
}

static void on_committed(void *context, const struct layered_config *config) {
    buffer_printf(&((struct fake_gateway *)context)->calls, "committed a=%d b=%d\n",
                  power_of(config->document, "a"), power_of(config->document, "b"));
}

static void on_result_noted(void *context, const struct layered_config *config) {
    (void)context, (void)config;
}

static void on_event(void *context, const struct value *event) {
    struct buffer *calls = &((struct fake_gateway *)context)->calls;
    buffer_printf(calls, "%s %d by %s", value_text(event, "type", ""),
                  (int)value_int(event, "revision", -1), value_text(event, "source", ""));
    if (value_get(event, "code"))
        buffer_printf(calls, ", %s: %s", value_text(event, "code", ""),
                      value_text(event, "reason", ""));
    assert_int_equal(value_bool(event, "rolled_back", false),
                     text_starts_with(value_text(event, "reason", ""), "rolled back"));
    buffer_add_text(calls, "\n");
}

static void on_answer(void *context, struct value *result, const struct error *error) {
    struct buffer *calls = &((struct fake_gateway *)context)->calls;
    if (error)
        buffer_printf(calls, "answer %s\n", status_name(error->code));
    else
        buffer_printf(calls, "answer %d%s\n", (int)value_int(result, "revision", -1),
                      value_bool(result, "trial", false) ? " on trial" : "");
    value_free(result);
}

static void expect_calls(struct fake_gateway *fake, const char *expected) {
    assert_string_equal(buffer_text(&fake->calls), expected);
    fake->calls.size = 0;
}

static void start(struct fake_gateway *fake) {
    struct error error;
    struct value *local = document_load(&fake->source, &error);
    if (!local)
        fail_msg("%s", error.message);
    fake->state_dir =
        state_dir_open(document_get(local, "gateway", "state_dir")->text, NULL, &error);
    const struct remote_host host = {
        .source = &fake->source,
        .state_dir = fake->state_dir,
        .waker = &fake->waker,
        .context = fake,
        .apply = apply,
        .verify = verify,
        .trial_ended = on_trial_ended,
        .committed = on_committed,
        .result_noted = on_result_noted,
        .event = on_event,
    };
    fake->remote = remote_new(local, &host);
    expect_calls(fake, "");
    fake->applied = value_copy(remote_config(fake->remote)->document);
    remote_start(fake->remote);
    fake->due_ms = NEVER;
}

/* remote_free writes nothing, so this leaves the disk as a crash would. */
static void stop(struct fake_gateway *fake) {
    remote_free(fake->remote);
    state_dir_close(fake->state_dir);
    value_free(fake->applied);
}

static int set_up(void **state) {
    struct fake_gateway *fake = memory_new(sizeof *fake);
    *state = fake;
    text_set(fake->folder, sizeof fake->folder, "/tmp/rfid2mqtt-trials-XXXXXX");
    assert_non_null(mkdtemp(fake->folder));
    fake->source.path = text_format("%s/gateway.json", fake->folder);
    fake->source.overrides = value_new_record();
    char *json = json_of(LOCAL_FILE);
    assert_int_equal(file_replace(fake->source.path, bytes_of_text(json), &(struct error){0}), 0);
    free(json);
    waker_open(&fake->waker);
    fake->args = value_new_list();
    fake->now_ms = 5000;
    start(fake);
    return 0;
}

static int remove_path(const char *path, const struct stat *status, int type, struct FTW *walk) {
    (void)status, (void)type, (void)walk;
    return remove(path);
}

static int tear_down(void **state) {
    struct fake_gateway *fake = *state;
    stop(fake);
    int result = nftw(fake->folder, remove_path, 4, FTW_DEPTH | FTW_PHYS);
    waker_close(&fake->waker);
    source_free(&fake->source);
    value_free(fake->args);
    buffer_free(&fake->calls);
    free(fake);
    return result;
}

/* Calls remote_work only when it has asked to be called, as the daemon does. */
static void run_for(struct fake_gateway *fake, int64_t duration_ms) {
    int64_t until_ms = fake->now_ms + duration_ms;
    for (;;) {
        if (!waker_wait(&fake->waker, 0) && fake->due_ms > fake->now_ms) {
            if (fake->due_ms > until_ms)
                break;
            fake->now_ms = fake->due_ms;
        }
        fake->due_ms = remote_work(fake->remote, fake->now_ms);
    }
    fake->now_ms = until_ms;
}

static void patch(struct fake_gateway *fake, const char *text) {
    struct value *args = value_append(fake->args, value_new_record());
    value_put(args, "patch", parse(text));
    inbox_add_request(remote_inbox(fake->remote), CHANGE_PATCH,
                      (struct config_request){args, fake, on_answer});
    run_for(fake, 0);
}

static void desire(struct fake_gateway *fake, int revision, const char *config) {
    char *json = json_of(config);
    char *message = text_format("{\"revision\":%d,\"config\":%s}", revision, json);
    inbox_add_latest(remote_inbox(fake->remote), CHANGE_DESIRED, LAYER_DESIRED,
                     bytes_of_text(message));
    free(message);
    free(json);
    run_for(fake, 0);
}

static void accept_change(struct fake_gateway *fake, void *check) {
    trial_report(check, NULL);
    run_for(fake, 0);
}

static void refuse_change(struct fake_gateway *fake, void *check, const char *message) {
    struct error refusal;
    error_set(&refusal, STATUS_INVALID_ARGUMENT, "%s", message);
    trial_report(check, &refusal);
    run_for(fake, 0);
}

static void expect_after_restart(struct fake_gateway *fake, const char *calls, int revision,
                                 int power_a) {
    stop(fake);
    fake->calls.size = 0;
    start(fake);
    expect_calls(fake, calls);
    assert_int_equal(remote_revision(fake->remote), revision);
    assert_int_equal(power_of(fake->applied, "a"), power_a);
}

static void a_change_is_committed_once_every_part_has_accepted_it(void **state) {
    struct fake_gateway *fake = *state;
    patch(fake, READERS(POWER(a, 20) "," POWER(b, 21)));
    accept_change(fake, fake->check_b);
    run_for(fake, 35000);
    expect_calls(fake, "try a=20 b=21\n");
    assert_int_equal(power_of(remote_config(fake->remote)->document, "a"), 10);
    accept_change(fake, fake->check_a);
    expect_calls(fake, "committed a=20 b=21\nconfig_applied 2 by patch\nanswer 2\nended\n");
    assert_true(fake->due_ms == NEVER);
    expect_after_restart(fake, "", 2, 20);
}

static void a_change_that_no_part_has_to_accept_is_committed_at_once(void **state) {
    struct fake_gateway *fake = *state;
    patch(fake, "{'reports':{'gs1':true}}");
    expect_calls(fake, "try a=10 b=10\n"
                       "committed a=10 b=10\nconfig_applied 2 by patch\nanswer 2\nended\n");
}

static void the_first_refusal_of_a_reader_rolls_back_once_all_have_reported(void **state) {
    struct fake_gateway *fake = *state;
    patch(fake, READERS(POWER(a, 20) "," POWER(b, 21)));
    refuse_change(fake, fake->check_b, "too strong");
    expect_calls(fake, "try a=20 b=21\n");
    refuse_change(fake, fake->check_a, "too weak");
    expect_calls(fake, "roll back to a=10 b=10\nended\n");
    accept_change(fake, fake->check_a);
    expect_calls(fake, "");
    refuse_change(fake, fake->check_b, "an old complaint");
    expect_calls(fake, "config_rejected 1 by patch, invalid_argument: "
                       "rolled back: readers.b: too strong\nanswer invalid_argument\n");
    expect_after_restart(fake, "", 1, 10);
}

static void a_rollback_holds_later_changes_and_names_a_reader_that_misses_it(void **state) {
    struct fake_gateway *fake = *state;
    patch(fake, READERS(POWER(a, 20)));
    refuse_change(fake, fake->check_a, "too strong");
    patch(fake, READERS(POWER(b, 21)));
    run_for(fake, 119999);
    expect_calls(fake, "try a=20 b=10\nroll back to a=10 b=10\nended\n");
    run_for(fake, 1);
    expect_calls(fake, "config_rejected 1 by patch, invalid_argument: rolled back: readers.a: too "
                       "strong; the rollback had no answer within 120 s from readers.a\n"
                       "answer invalid_argument\ntry a=10 b=21\n");
    refuse_change(fake, fake->check_b, "too strong");
    expect_calls(fake, "roll back to a=10 b=10\nended\n");
}

static void a_crash_during_a_rollback_is_reported(void **state) {
    struct fake_gateway *fake = *state;
    desire(fake, 1, READERS(POWER(a, 20)));
    refuse_change(fake, fake->check_a, "too strong");
    expect_after_restart(fake,
                         "config_rejected 1 by desired, offline: "
                         "the gateway restarted while the change was on trial\n",
                         1, 10);
}

static void a_refusal_by_the_broker_rolls_back_the_readers_too(void **state) {
    struct fake_gateway *fake = *state;
    patch(fake, "{" NEW_BROKER ",'readers':{" POWER(a, 20) "}}");
    expect_calls(fake, "answer 1 on trial\ntry a=20 b=10 and the other broker\n");
    accept_change(fake, fake->check_a);
    refuse_change(fake, fake->check_broker, "mqtt: wrong password");
    expect_calls(fake, "roll back to a=10 b=10 and the other broker\nended\n");
    accept_change(fake, fake->check_a);
    expect_calls(fake, "config_rejected 1 by patch, invalid_argument: "
                       "rolled back: mqtt: wrong password\n");
}

static void a_change_that_all_accept_is_rolled_back_if_it_fails_verification(void **state) {
    struct fake_gateway *fake = *state;
    fake->refuses_subscription = true;
    desire(fake, 7, "{" NEW_BROKER "}");
    accept_change(fake, fake->check_broker);
    expect_calls(fake, "try a=10 b=10 and the other broker\n"
                       "roll back to a=10 b=10 and the other broker\nended\n"
                       "config_rejected 1 by desired, forbidden: rolled back: no subscription\n");
}

static void a_change_that_cannot_be_stored_is_rolled_back_or_never_tried(void **state) {
    struct fake_gateway *fake = *state;
    patch(fake, READERS(POWER(a, 20)));
    const char *store = state_dir_path_of(fake->state_dir, STATE_REMOTE);
    assert_int_equal(remove(store), 0);
    assert_int_equal(mkdir(store, 0700), 0);
    accept_change(fake, fake->check_a);
    expect_calls(fake, "try a=20 b=10\nroll back to a=10 b=10\nended\n");
    accept_change(fake, fake->check_a);
    assert_true(text_starts_with(buffer_text(&fake->calls), "config_rejected 1"));
    fake->calls.size = 0;
    patch(fake, READERS(POWER(a, 21)));
    assert_true(text_starts_with(buffer_text(&fake->calls), "config_rejected 1"));
    assert_int_equal(power_of(fake->applied, "a"), 10);
}

static void parts_that_never_report_are_named_after_120_s(void **state) {
    struct fake_gateway *fake = *state;
    patch(fake, READERS(POWER(a, 20) "," POWER(b, 21)));
    run_for(fake, 119999);
    expect_calls(fake, "try a=20 b=21\n");
    run_for(fake, 1);
    expect_calls(fake, "roll back to a=10 b=10\nended\n"
                       "config_rejected 1 by patch, timeout: "
                       "rolled back: no answer within 120 s from readers.a, readers.b\n"
                       "answer timeout\n");
    assert_true(fake->due_ms == NEVER);
    expect_after_restart(fake, "", 1, 10);
}

static void a_refusal_is_reported_rather_than_the_silence_of_another(void **state) {
    struct fake_gateway *fake = *state;
    patch(fake, READERS(POWER(a, 20) "," POWER(b, 21)));
    refuse_change(fake, fake->check_b, "too strong");
    run_for(fake, 120000);
    expect_calls(fake, "try a=20 b=21\nroll back to a=10 b=10\nended\n");
    accept_change(fake, fake->check_b);
    expect_calls(fake, "config_rejected 1 by patch, invalid_argument: "
                       "rolled back: readers.b: too strong\nanswer invalid_argument\n");
}

static void the_broker_has_its_own_time_too_but_lends_none_to_a_reader(void **state) {
    struct fake_gateway *fake = *state;
    desire(fake, 1, "{" NEW_BROKER "}");
    run_for(fake, 719999);
    expect_calls(fake, "try a=10 b=10 and the other broker\n");
    run_for(fake, 1);
    expect_calls(fake, "roll back to a=10 b=10 and the other broker\nended\n"
                       "config_rejected 1 by desired, timeout: "
                       "rolled back: no answer within 720 s from mqtt\n");

    desire(fake, 2, "{" NEW_BROKER ",'readers':{" POWER(a, 20) "}}");
    run_for(fake, 120000);
    expect_calls(fake, "try a=20 b=10 and the other broker\n"
                       "roll back to a=10 b=10 and the other broker\nended\n"
                       "config_rejected 1 by desired, timeout: "
                       "rolled back: no answer within 120 s from readers.a\n");
}

static void a_late_report_does_not_count_for_the_next_trial(void **state) {
    struct fake_gateway *fake = *state;
    patch(fake, READERS(POWER(a, 20) "," POWER(b, 21)));
    void *late_a = fake->check_a;
    void *late_b = fake->check_b;
    run_for(fake, 120000);
    fake->calls.size = 0;
    patch(fake, READERS(POWER(a, 22)));
    accept_change(fake, late_a);
    refuse_change(fake, late_b, "too strong");
    expect_calls(fake, "try a=22 b=10\n");
    accept_change(fake, fake->check_a);
    expect_calls(fake, "committed a=22 b=10\nconfig_applied 2 by patch\nanswer 2\nended\n");
}

static void changes_wait_behind_a_trial_and_each_gets_its_whole_time(void **state) {
    struct fake_gateway *fake = *state;
    patch(fake, READERS(POWER(a, 20)));
    desire(fake, 1, READERS(POWER(b, 15)));
    patch(fake, READERS(POWER(b, 21)));
    desire(fake, 2, READERS(POWER(b, 16)));
    expect_calls(fake, "try a=20 b=10\n");
    run_for(fake, 120000 + 119999);
    expect_calls(fake, "roll back to a=10 b=10\nended\n"
                       "config_rejected 1 by patch, timeout: "
                       "rolled back: no answer within 120 s from readers.a\n"
                       "answer timeout\n"
                       "try a=10 b=16\n");
    accept_change(fake, fake->check_b);
    expect_calls(fake, "committed a=10 b=16\nconfig_applied 2 by desired\nended\n"
                       "try a=10 b=21\n");
    accept_change(fake, fake->check_b);
    expect_calls(fake, "committed a=10 b=21\nconfig_applied 3 by patch\nanswer 3\nended\n");
}

static void past_64_waiting_requests_are_busy_and_a_stop_answers_the_rest(void **state) {
    struct fake_gateway *fake = *state;
    struct buffer at_stop = {0};
    for (int i = 0; i < 1 + 64; i++) {
        patch(fake, READERS(POWER(a, 20)));
        buffer_add_text(&at_stop, "answer offline\n");
    }
    expect_calls(fake, "try a=20 b=10\n");
    patch(fake, READERS(POWER(a, 20)));
    expect_calls(fake, "answer busy\n");
    stop(fake);
    expect_calls(fake, buffer_text(&at_stop));
    buffer_free(&at_stop);
    start(fake);
}

static void a_crash_during_a_trial_is_reported_once_and_the_change_is_not_retried(void **state) {
    struct fake_gateway *fake = *state;
    desire(fake, 1, READERS(POWER(a, 20)));
    accept_change(fake, fake->check_a);
    desire(fake, 2, READERS(POWER(a, 21)));
    assert_int_equal(power_of(fake->applied, "a"), 21);
    expect_after_restart(fake,
                         "config_rejected 2 by desired, offline: "
                         "the gateway restarted while the change was on trial\n",
                         2, 20);
    desire(fake, 2, READERS(POWER(a, 21)));
    expect_calls(fake, "");
    expect_after_restart(fake, "", 2, 20);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(a_change_is_committed_once_every_part_has_accepted_it),
        TEST(a_change_that_no_part_has_to_accept_is_committed_at_once),
        TEST(the_first_refusal_of_a_reader_rolls_back_once_all_have_reported),
        TEST(a_rollback_holds_later_changes_and_names_a_reader_that_misses_it),
        TEST(a_crash_during_a_rollback_is_reported),
        TEST(a_refusal_by_the_broker_rolls_back_the_readers_too),
        TEST(a_change_that_all_accept_is_rolled_back_if_it_fails_verification),
        TEST(a_change_that_cannot_be_stored_is_rolled_back_or_never_tried),
        TEST(parts_that_never_report_are_named_after_120_s),
        TEST(a_refusal_is_reported_rather_than_the_silence_of_another),
        TEST(the_broker_has_its_own_time_too_but_lends_none_to_a_reader),
        TEST(a_late_report_does_not_count_for_the_next_trial),
        TEST(changes_wait_behind_a_trial_and_each_gets_its_whole_time),
        TEST(past_64_waiting_requests_are_busy_and_a_stop_answers_the_rest),
        TEST(a_crash_during_a_trial_is_reported_once_and_the_change_is_not_retried),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
