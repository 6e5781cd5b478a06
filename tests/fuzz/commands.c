/* A command, checked against every driver. The input is the request and, after a NUL, the data of
 * the reader's reply. */
#include "tests/fuzz/fuzz.h"

#include "gateway/commands/request.h"
#include "readers/core/wire.h"
#include "readers/registry.h"
#include "readers/worker/catalog.h"

static void require_same_check_result(const struct driver *driver, struct value *args,
                                      const struct checked_request *first) {
    struct checked_request again;
    struct error error;
    if (catalog_check(driver, first->operation->name, args, &again, &error))
        fuzz_fail(error.message, __FILE__, __LINE__);
    REQUIRE(value_equal(again.args, first->args) && again.guards == first->guards);
    value_free(again.args);
    value_free(args);
}

/* No number, flag or choice that a table lets through is cut on its way into the frame. */
static void require_arguments_survive(const struct checked_request *request) {
    struct buffer data = {0};
    wire_encode(request->operation->args, request->args, &data);
    struct value *sent = value_new_record();
    /* Not where hex of no stated size stands before other rows. */
    bool is_readable =
        !wire_decode(request->operation->args, buffer_bytes(&data), sent, &(struct error){0});
    for (size_t i = 0; is_readable && i < sent->count; i++) {
        const struct value *item = sent->items[i];
        if (item->type == VALUE_INT || item->type == VALUE_BOOL || item->type == VALUE_TEXT)
            REQUIRE(value_equal(item, value_get(request->args, item->key)));
    }
    value_free(sent);
    buffer_free(&data);
}

static void decode_results(const struct operation *operation, struct bytes reply) {
    struct value *result = value_new_record();
    struct error error;
    if (wire_decode(operation->results, reply, result, &error))
        require_explained(&error);
    else
        value_free(require_publishable(result));
    value_free(result);
}

static void check_on(const struct driver *driver, const struct request *request,
                     struct bytes reply) {
    struct checked_request checked;
    struct error error;
    enum status status = catalog_check(driver, request->op, request->args, &checked, &error);
    if (checked.operation)
        decode_results(checked.operation, reply);
    if (status) {
        require_explained(&error);
        REQUIRE(status == STATUS_UNKNOWN_OP || status == STATUS_UNSUPPORTED ||
                status == STATUS_INVALID_ARGUMENT);
        return;
    }
    require_same_check_result(driver, value_copy(checked.args), &checked);
    require_same_check_result(driver, require_publishable(checked.args), &checked);
    REQUIRE((catalog_authorize(&checked, 0, &error) == STATUS_OK) == (checked.guards == 0));
    if (!checked.operation->run)
        require_arguments_survive(&checked);
    value_free(checked.args);
}

void fuzz_commands(struct bytes input) {
    struct cursor cursor = cursor_over(input);
    struct request request;
    struct error error;
    if (request_parse(take_section(&cursor), &request, &error)) {
        require_explained(&error);
        REQUIRE(error.code == STATUS_BAD_REQUEST);
    } else {
        const struct driver *const *driver = all_drivers;
        do
            check_on(*driver, &request, cursor.rest);
        while (*driver++); /* the last time with none, as before detection */
    }
    request_free(&request);
}
