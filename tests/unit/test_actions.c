/* The action queue, with an origin that is not the broker. */
#include "outbox_rig.h"

#include "gateway/commands/actions.h"
#include "readers/worker/pool.h"

#include <pthread.h>

struct poster {
    struct reader_pool *pool;
    struct commands *commands;
    struct value *replies;
    int runs;
};

static void keep_reply(void *context, const struct value *reply) {
    value_append(((struct poster *)context)->replies, value_copy(reply));
}

static size_t ample_room(void *context) {
    (void)context;
    return 65536;
}

static const struct command_origin origin = {.reply = keep_reply, .reply_room = ample_room};

static void run_count(void *context, struct command *command, const struct value *args) {
    (void)args;
    struct value *result = value_new_record();
    value_put_int(result, "run", ++((struct poster *)context)->runs);
    command_answer(command, result, NULL);
}

static const struct gateway_operation operations[] = {{"count", "Counts", NULL, NULL, run_count},
                                                      {0}};

static void poster_open(struct poster *poster, struct outbox_rig *rig) {
    struct error error;
    rig_open(rig);
    *poster = (struct poster){.pool = pool_new(&(struct pool_options){0}, &error),
                              .replies = value_new_list()};
    const struct commands_options options = {
        .gateway = "gw", .state_dir = rig->dir, .pool = poster->pool, .outbox = rig->outbox};
    struct value *block = value_new_record();
    poster->commands = commands_new(&options, block);
    commands_register(poster->commands, operations, poster);
    value_free(block);
}

/* Returns the replies. */
static struct value *poster_close(struct poster *poster) {
    commands_close(poster->commands);
    pool_free(poster->pool);
    commands_free(poster->commands);
    return poster->replies;
}

static enum status post(struct poster *poster, const char *json, int64_t arrived_ms) {
    struct action action = {.arrived_ms = arrived_ms, .origin = &origin, .context = poster};
    struct error error;
    enum status status = request_parse(bytes_of_text(json), &action.request, &error);
    if (status || (status = actions_post(poster->commands, &action, &error)))
        request_free(&action.request);
    return status;
}

static const char *error_code(const struct value *reply) {
    return value_text(value_get(reply, "error"), "code", "none");
}

static void actions_run_in_order_at_the_dispatch_and_a_full_queue_refuses(void **state) {
    struct poster poster;
    poster_open(&poster, *state);
    for (int i = 1; i <= MAX_WAITING_ACTIONS; i++) {
        char json[64];
        snprintf(json, sizeof json, "{\"id\":%d,\"op\":\"count\"}", i);
        assert_int_equal(post(&poster, json, clock_mono_ms()), STATUS_OK);
    }
    assert_int_equal(post(&poster, "{\"op\":\"count\"}", clock_mono_ms()), STATUS_BUSY);
    assert_int_equal(poster.replies->count, 0);
    actions_dispatch(poster.commands);
    assert_int_equal(poster.replies->count, MAX_WAITING_ACTIONS);
    for (size_t i = 0; i < MAX_WAITING_ACTIONS; i++) {
        assert_int_equal(value_int(poster.replies->items[i], "id", 0), i + 1);
        assert_int_equal(value_int(value_get(poster.replies->items[i], "result"), "run", 0), i + 1);
    }
    assert_int_equal(post(&poster, "{\"op\":\"count\"}", clock_mono_ms()), STATUS_OK);
    value_free(poster_close(&poster));
}

static void the_poster_is_told_why_an_action_did_not_run(void **state) {
    struct poster poster;
    poster_open(&poster, *state);
    post(&poster, "{\"op\":\"count\",\"timeout_ms\":1000}", clock_mono_ms() - 1001);
    post(&poster, "{\"op\":\"gpio.get\",\"reader\":\"absent\"}", clock_mono_ms());
    actions_dispatch(poster.commands);
    post(&poster, "{\"op\":\"count\"}", clock_mono_ms());
    struct value *replies = poster_close(&poster);
    assert_int_equal(poster.runs, 0);
    assert_int_equal(replies->count, 3);
    assert_string_equal(error_code(replies->items[0]), "timeout");
    assert_string_equal(error_code(replies->items[1]), "bad_request");
    assert_string_equal(error_code(replies->items[2]), "offline");
    value_free(replies);
}

static void *post_one(void *poster) {
    post(poster, "{\"op\":\"count\"}", clock_mono_ms());
    return NULL;
}

/* It would never return if posting waited for the dispatch to end. */
static void run_post_on_another_thread(void *poster, struct command *command,
                                       const struct value *args) {
    (void)args;
    pthread_t thread;
    assert_int_equal(pthread_create(&thread, NULL, post_one, poster), 0);
    pthread_join(thread, NULL);
    command_answer(command, NULL, NULL);
}

static void posting_does_not_wait_for_a_dispatch(void **state) {
    static const struct gateway_operation more[] = {
        {"post", "Posts", NULL, NULL, run_post_on_another_thread}, {0}};
    struct poster poster;
    poster_open(&poster, *state);
    commands_register(poster.commands, more, &poster);
    post(&poster, "{\"op\":\"post\"}", clock_mono_ms());
    actions_dispatch(poster.commands);
    assert_int_equal(poster.runs, 1);
    assert_int_equal(poster.replies->count, 2);
    value_free(poster_close(&poster));
}

int main(void) {
    const struct CMUnitTest tests[] = {
        RIG_TEST(actions_run_in_order_at_the_dispatch_and_a_full_queue_refuses),
        RIG_TEST(the_poster_is_told_why_an_action_did_not_run),
        RIG_TEST(posting_does_not_wait_for_a_dispatch),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
