/* The choice of an output, and the services' messages as docs/clouds.md gives them. */
#include "pipeline_rig.h"

#include "gateway/output/service.h"

#include <string.h>

#define CHRISTMAS_MS INT64_C(1798187400123) /* 2026-12-25T08:30:00.123Z */

static struct batch empty_batch(enum record_kind kind, const char *reader) {
    return (struct batch){.kind = kind,
                          .reader = reader,
                          .stream = "9f2c41d07be35a68",
                          .clock_synced = true,
                          .first_seq = 41};
}

static void add_event(struct batch *batch, const char *json) {
    struct value *event = rig_parse(json);
    batch_add_event(batch, CHRISTMAS_MS, event);
    value_free(event);
}

static struct output_service *service_of(const char *profile) {
    struct value *block = rig_parse("{'url':'mqtt://localhost','password':'secret'}");
    value_put_text(block, "profile", profile);
    struct error error;
    assert_int_equal(param_check(mqtt_keys, block, "", &error), STATUS_OK);
    struct mqtt_config *broker = mqtt_config_new(block, &error);
    assert_non_null(broker);
    struct output_service *service = service_new(broker, "dock");
    mqtt_config_free(broker);
    value_free(block);
    return service;
}

/* JSON, written with ' for ". */
static void assert_payload(struct bytes payload, const char *expected) {
    char *text = text_format("%.*s", (int)payload.size, (const char *)payload.data);
    for (char *at = text; *at; at++)
        *at = *at == '"' ? '\'' : *at;
    assert_string_equal(text, expected);
    free(text);
}

static void a_readers_own_keys_choose_its_format(void **state) {
    (void)state;
    struct value *document =
        rig_document("{'reports':{'format':'epcis','gs1':true},"
                     "'readers':{'a':{'reports':{'format':'native','mode':'unique'}},'b':{}}}");
    const struct batch own = empty_batch(KIND_TAGS, "a");
    const struct batch shared = empty_batch(KIND_TAGS, "b");
    const struct batch gateways = empty_batch(KIND_EVENTS, NULL);
    assert_string_equal(output_batch_of(document, "dock", &own).format->name, "native");
    assert_true(output_batch_of(document, "dock", &own).gs1);
    assert_string_equal(output_batch_of(document, "dock", &shared).format->name, "epcis");
    assert_string_equal(output_batch_of(document, "dock", &gateways).format->name, "native");
    assert_false(output_wants_pass_tags(document, "a"));
    assert_true(output_wants_pass_tags(document, "b"));

    struct value *kept = output_reader_keys(document, "a");
    struct value *expected = rig_parse("{'format':'native'}");
    assert_true(value_equal(kept, expected));
    value_free(expected);
    value_free(kept);
    value_free(document);
}

static void events_that_a_format_has_no_word_for_leave_as_native(void **state) {
    (void)state;
    struct value *document = rig_document("{'reports':{'format':'epcis'}}");
    struct batch mixed = empty_batch(KIND_EVENTS, "a");
    add_event(&mixed, "{'type':'gpi'}");
    add_event(&mixed, "{'type':'antenna'}");
    add_event(&mixed, "{'type':'pass_tags','tags':[]}");
    struct output_batch batch = output_batch_of(document, "dock", &mixed);
    assert_string_equal(batch.format->name, "native");
    assert_int_equal(batch.records.count, 2);

    batch_clear(&mixed);
    add_event(&mixed, "{'type':'pass_tags','tags':[]}");
    add_event(&mixed, "{'type':'pass_ended'}");
    batch = output_batch_of(document, "dock", &mixed);
    assert_string_equal(batch.format->name, "epcis");
    assert_int_equal(batch.records.count, 1);
    batch_free(&mixed);
    value_free(document);
}

static void epcis_has_antenna_32_and_the_reader_time_where_that_fits(void **state) {
    (void)state;
    struct value *document = rig_document("{'reports':{'format':'epcis'}}");
    const struct tag_report report = {.time.wall_ms = CHRISTMAS_MS,
                                      .epc = BYTES(0x00, 0x12),
                                      .antenna = 32,
                                      .has = HAS_READER_TIME};
    struct buffer record = {0}, out = {0};
    record_write_tag(&record, CHRISTMAS_MS, &report, NULL);
    struct batch tags = empty_batch(KIND_TAGS, "a");
    batch_add(&tags, buffer_bytes(&record), 1, CHRISTMAS_MS, 0);
    const struct output_batch batch = output_batch_of(document, "dock", &tags);
    assert_int_equal(batch.format->write(&batch, 4096, &out), 1);
    assert_non_null(strstr(buffer_text(&out), "\"rfid2mqtt:antenna\":32,"));
    assert_non_null(strstr(buffer_text(&out), ":reader_time\":\"1970-01-01T00:00:00.000Z\""));
    size_t too_few_bytes = out.size - 1;
    out.size = 0;
    assert_int_equal(batch.format->write(&batch, too_few_bytes, &out), 1);
    assert_null(strstr(buffer_text(&out), "reader_time"));
    buffer_free(&out);
    buffer_free(&record);
    batch_free(&tags);
    value_free(document);
}

static void thingsboard_writes_reports_from_their_records(void **state) {
    (void)state;
    const struct tag_report report = {.time.wall_ms = CHRISTMAS_MS, .epc = BYTES(0x00, 0x12)};
    struct buffer records = {0};
    record_write_tag(&records, CHRISTMAS_MS, &report, NULL);
    record_write_tag(&records, CHRISTMAS_MS, &report, NULL);
    struct batch tags = empty_batch(KIND_TAGS, "door");
    batch_add(&tags, buffer_bytes(&records), 2, CHRISTMAS_MS, 0);
    const struct output_batch batch = output_batch_of(NULL, "dock", &tags);
    const struct output_message message = {
        .usual = {"rfid/dock/door/tags", bytes_of_text("not JSON")},
        .reader = "door",
        .leaf = "tags",
        .batch = &batch};

    struct output_service *service = service_of("thingsboard");
    struct mqtt_message published;
    assert_true(service_outbound(service, &message, &published));
    assert_string_equal(published.topic, "v1/gateway/telemetry");
    assert_payload(
        published.payload,
        "{'dock/door':[{'ts':1798187400123,'values':{'seq':41,"
        "'time':'2026-12-25T08:30:00.123Z','epc':'0012','count':1,"
        "'stream':'9f2c41d07be35a68','text':{'epc':'0012','stream':'9f2c41d07be35a68'}}},"
        "{'ts':1798187400124,'values':{'seq':42,"
        "'time':'2026-12-25T08:30:00.123Z','epc':'0012','count':1,"
        "'stream':'9f2c41d07be35a68','text':{'epc':'0012','stream':'9f2c41d07be35a68'}}}"
        "]}");
    assert_int_equal(published.data_points, 12);
    assert_int_equal(service->output->count_points(&batch), 12);
    assert_string_equal(published.original.topic, "rfid/dock/door/tags");
    service_free(service);
    batch_free(&tags);
    buffer_free(&records);
}

static void an_iot_hub_method_is_a_command_and_its_reply_has_a_status(void **state) {
    (void)state;
    struct output_service *service = service_of("azure-iot-hub");
    const struct mqtt_message call = {"$iothub/methods/POST/settings.get/?$rid=7",
                                      bytes_of_text("{\"reader\":\"door\"}")};
    struct mqtt_message command;
    assert_true(service_inbound(service, &call, &command));
    assert_string_equal(command.topic, "rfid/dock/cmd");
    assert_payload(command.payload, "{'reader':'door','op':'settings.get'}");
    assert_payload(command.correlation, "7");

    struct value *body = rig_parse("{'ok':false,'error':{'code':'offline'}}");
    const struct output_message reply = {
        .usual = {"rfid/dock/reply", bytes_of_text("{}"), .correlation = bytes_of_text("7")},
        .leaf = "reply",
        .body = body};
    struct mqtt_message published;
    assert_true(service_outbound(service, &reply, &published));
    assert_string_equal(published.topic, "$iothub/methods/res/503/?$rid=7");

    const struct output_message cleared = {
        .usual = {"rfid/dock/door/status", .retain = true}, .reader = "door", .leaf = "status"};
    assert_false(service_outbound(service, &cleared, &published));
    value_free(body);
    service_free(service);
}

static void only_profiles_with_their_own_topics_have_a_service(void **state) {
    (void)state;
    for (const struct choice *choice = mqtt_profile_choices; choice->name; choice++)
        assert_int_equal(output_of_profile(choice->name) != NULL,
                         mqtt_profile_of((enum mqtt_profile_id)choice->code)->own_topics);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_readers_own_keys_choose_its_format),
        cmocka_unit_test(events_that_a_format_has_no_word_for_leave_as_native),
        cmocka_unit_test(epcis_has_antenna_32_and_the_reader_time_where_that_fits),
        cmocka_unit_test(thingsboard_writes_reports_from_their_records),
        cmocka_unit_test(an_iot_hub_method_is_a_command_and_its_reply_has_a_status),
        cmocka_unit_test(only_profiles_with_their_own_topics_have_a_service),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
