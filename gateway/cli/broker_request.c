#include "gateway/cli/broker_request.h"

#include "base/random.h"
#include "base/text.h"
#include "config/json.h"

#include <stdlib.h>

#define DEFAULT_TIMEOUT_MS 10000

static void put_random_id(struct value *body) {
    char digits[17];
    random_hex(digits, sizeof digits);
    char *id = text_format("call-%s", digits);
    value_put_text(body, "id", id);
    free(id);
}

void broker_request_init(struct broker_request *request, const struct client_request *call) {
    struct value *body = value_new_record();
    if (call->id)
        value_put_text(body, "id", call->id);
    else
        put_random_id(body);
    value_put_text(body, "op", call->operation);
    value_put(body, "args", call->args ? value_copy(call->args) : value_new_record());
    value_put_int(body, "timeout_ms", call->timeout_ms ? call->timeout_ms : DEFAULT_TIMEOUT_MS);
    *request = (struct broker_request){
        .body = body,
        .follows_pages = !value_get(call->args, "cursor") && !value_get(call->args, "limit"),
    };
}

void broker_request_free(struct broker_request *request) {
    value_free(request->body);
    value_free(request->reply);
    buffer_free(&request->json_parts);
    *request = (struct broker_request){0};
}

bool broker_request_reconnects(const struct broker_request *request) {
    return text_equal(value_text(request->body, "op", NULL), "credentials.set");
}

bool broker_request_is_answered_by(const struct broker_request *request,
                                   const struct value *reply) {
    return value_equal(value_get(reply, "id"), value_get(request->body, "id"));
}

/* Pages repeat every field but the list that they share, and only the first `seq` of presence
 * holds for all of them. */
static void add_page(struct value *result, const struct value *page) {
    for (size_t i = 0; i < value_count(page); i++) {
        const struct value *more = value_at(page, i);
        struct value *list = value_get(result, more->key);
        if (!value_is(list, VALUE_LIST) || value_equal(list, more))
            continue;
        for (size_t j = 0; j < value_count(more); j++)
            value_append(list, value_copy(value_at(more, j)));
    }
}

enum reply_progress broker_request_take_reply(struct broker_request *request, struct value *reply,
                                              struct error *error) {
    struct value *page = value_get(reply, "result");
    if (!value_is(page, VALUE_RECORD) || !request->follows_pages) {
        value_free(request->reply);
        request->reply = reply;
        return REPLY_WHOLE;
    }
    struct value *cursor = value_take(page, "next_cursor");
    buffer_add_text(&request->json_parts, value_text(page, "json_part", ""));
    if (request->reply) {
        add_page(value_get(request->reply, "result"), page);
        value_free(reply);
    } else {
        request->reply = reply;
    }
    if (cursor) {
        value_put(value_get(request->body, "args"), "cursor", cursor);
        put_random_id(request->body);
        return REPLY_HAS_MORE;
    }
    struct bytes json = buffer_bytes(&request->json_parts);
    if (json.size == 0)
        return REPLY_WHOLE;
    struct value *whole = json_parse_message(json, json.size, error);
    if (!whole) {
        error_prefix(error, "the pages of the reply do not add up to JSON");
        return REPLY_UNREADABLE;
    }
    value_replace(value_get(request->reply, "result"), whole);
    return REPLY_WHOLE;
}
