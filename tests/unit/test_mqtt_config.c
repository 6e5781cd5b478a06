/* URLs, the mqtt block, and the logins made from it. */
#include "unit.h"

#include "base/memory.h"
#include "config/json.h"
#include "mqtt/login.h"
#include "mqtt/tls.h"

#include <stdlib.h>
#include <string.h>

static struct mqtt_config *load(const char *json, struct error *error) {
    struct value *block = json_parse_document(bytes_of_text(json), error);
    assert_non_null(block);
    struct mqtt_config *config =
        param_check(mqtt_keys, block, "mqtt", error) ? NULL : mqtt_config_new(block, error);
    value_free(block);
    return config;
}

static void urls_get_their_default_port_and_path(void **state) {
    (void)state;
    const char *cases[][2] = {
        {"mqtt://broker", "mqtt://broker:1883"},
        {"MQTTS://Broker.Example/", "mqtts://broker.example:8883"},
        {"ws://10.0.0.1", "ws://10.0.0.1:80/mqtt"},
        {"wss://broker/", "wss://broker:443/"},
        {"wss://broker:8084/a/b?token=secret", "wss://broker:8084/a/b"},
        {"mqtt://[::1]:65535", "mqtt://[::1]:65535"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct mqtt_url url;
        struct error error;
        assert_int_equal(mqtt_url_parse(cases[i][0], &url, &error), STATUS_OK);
        assert_string_equal(url.text, cases[i][1]);
    }
}

static void bad_urls_are_explained_without_being_repeated(void **state) {
    (void)state;
    const char *cases[][2] = {
        {"broker:1883", "starts with mqtt://"},
        {"mqtt://user:secret@broker", "mqtt.password"},
        {"mqtt://", "the host"},
        {"mqtt://::1", "the host"},
        {"mqtt://[::1", "the host"},
        {"mqtt://[secret]", "the host"},
        {"mqtt://a b", "the host"},
        {"mqtt://broker:", "the port"},
        {"mqtt://broker:0", "the port"},
        {"mqtt://broker:65536", "the port"},
        {"mqtt://broker:18x", "the port"},
        {"mqtt://broker/secret", "take a path"},
        {"ws://broker/a\r\nHost: b", "%-encoding"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct mqtt_url url;
        struct error error;
        assert_int_equal(mqtt_url_parse(cases[i][0], &url, &error), STATUS_INVALID_ARGUMENT);
        assert_non_null(strstr(error.message, cases[i][1]));
        assert_null(strstr(error.message, "secret"));
    }
}

static void only_the_url_is_required(void **state) {
    (void)state;
    struct error error;
    struct mqtt_config *first = load("{\"url\": \"mqtts://b\", \"password\": \"\"}", &error);
    struct mqtt_config *config = mqtt_config_copy(first);
    mqtt_config_free(first);
    assert_string_equal(config->prefix, "rfid");
    assert_int_equal(config->version, MQTT_VERSION_AUTO);
    assert_int_equal(config->keepalive_s, 30);
    assert_int_equal(config->max_payload_bytes, 16384);
    assert_int_equal(config->max_publishes_per_s, 0);
    assert_true(config->tls.verify);
    assert_null(config->password);
    mqtt_config_free(config);
}

static void mistakes_name_their_key_and_line(void **state) {
    (void)state;
    const char *cases[][2] = {
        {"\"prefix\": \"a/#\"", "mqtt.prefix: not a topic"},
        {"\"prefix\": \"rfid/\"", "mqtt.prefix: must have no slash"},
        {"\"client_id\": \"a\\nb\"", "mqtt.client_id: must be UTF-8"},
        {"\"password\": \"p\"", "mqtt.password: needs username"},
        {"\"password\": \"p\", \"password_file\": \"f\"", "mqtt.password_file: give either"},
        {"\"tls\": {\"key_file\": \"k\"}", "mqtt.tls.key_file: needs cert_file"},
        {"\"profile\": \"aws\"", "needs tls.cert_file"},
        {"\"profile\": \"thingsboard\"", "needs the access token"},
        {"\"profile\": \"azure-iot-hub\"", "needs shared_access_key"},
        {"\"profile\": \"azure-iot-hub\", \"shared_access_key\": \"HostName=h;DeviceId=d\"",
         "mqtt.shared_access_key: must be base64"},
        {"\"profile\": \"azure-iot-hub\", \"shared_access_key\": \"a2V5\", \"version\": 5",
         "mqtt.version: azure-iot-hub speaks only 3.1.1"},
        {"\"profile\": \"aws\", \"username\": \"u\", \"max_payload_bytes\": 131073",
         "mqtt.max_payload_bytes: aws takes at most 131072"},
        {"\"profile\": \"aws\", \"username\": \"u\", \"keepalive_s\": 29", "at least 30"},
        {"\"profile\": \"aws\", \"username\": \"u\", \"prefix\": \"a/b/c/d/e/f\"", "5 levels"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        char json[256];
        snprintf(json, sizeof json, "{\"url\": \"mqtt://b\",\n%s}", cases[i][0]);
        struct error error;
        assert_null(load(json, &error));
        if (!strstr(error.message, cases[i][1]))
            fail_msg("%s gave: %s", json, error.message);
        assert_int_equal(error.line, 2);
    }
}

/* The signature is that of `openssl dgst -sha256 -hmac 0123456789abcdef` over resource and time. */
static void a_sas_token_signs_the_encoded_resource_past_2038(void **state) {
    (void)state;
    char *token = mqtt_sas_token("hub.azure-devices.net/devices/dock-1",
                                 "MDEyMzQ1Njc4OWFiY2RlZg==", 4102444800);
    assert_string_equal(token,
                        "SharedAccessSignature sr=hub.azure-devices.net%2Fdevices%2Fdock-1"
                        "&sig=%2FUaQmyJ3Mv46oRj3dd2%2Fb8%2Fa4zI0FHbRATYVRUxYN5Y%3D&se=4102444800");
    free(token);
}

static void expect_aws_protocol_name(const char *login, const char *name) {
    char block[256];
    snprintf(block, sizeof block,
             "{\"url\": [\"mqtts://b:443\", \"mqtts://b\", \"wss://b\"], \"profile\": \"aws\", %s}",
             login);
    struct error error;
    struct mqtt_config *config = load(block, &error);
    const char *expected[] = {name, "", ""};
    for (size_t i = 0; i < COUNT_OF(expected); i++) {
        struct buffer alpn = {0};
        mqtt_tls_alpn(config, &config->urls[i], &alpn);
        assert_string_equal(buffer_text(&alpn), expected[i]);
        buffer_free(&alpn);
    }
    mqtt_config_free(config);
}

static void aws_gets_its_protocol_name_on_port_443_alone(void **state) {
    (void)state;
    expect_aws_protocol_name("\"tls\": {\"cert_file\": \"c\"}", "\x0ex-amzn-mqtt-ca");
    expect_aws_protocol_name("\"tls\": {\"cert_file\": \"c\"}, \"username\": \"u\"",
                             "\x0ex-amzn-mqtt-ca");
    expect_aws_protocol_name("\"username\": \"u\"", "\x04mqtt");
    expect_aws_protocol_name(
        "\"tls\": {\"cert_file\": \"c\"}, \"username\": \"u?x-amz-customauthorizer-name=a\"",
        "\x04mqtt");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(urls_get_their_default_port_and_path),
        cmocka_unit_test(bad_urls_are_explained_without_being_repeated),
        cmocka_unit_test(only_the_url_is_required),
        cmocka_unit_test(mistakes_name_their_key_and_line),
        cmocka_unit_test(a_sas_token_signs_the_encoded_resource_past_2038),
        cmocka_unit_test(aws_gets_its_protocol_name_on_port_443_alone),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
