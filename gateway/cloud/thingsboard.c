/* ThingsBoard. The gateway is one device, and each reader is another, GATEWAY/READER, behind it.
 *
 *     reader status           v1/gateway/connect, v1/gateway/disconnect
 *     reader tags and events  v1/gateway/telemetry    {DEVICE: [{"ts", "values"}]}
 *     a reader's keep-alive   v1/gateway/telemetry    {DEVICE: [{"ts", "values"}]}
 *     presence and events     v1/devices/me/telemetry [{"ts", "values"}]
 *     health                  v1/devices/me/telemetry
 *     status and config       v1/devices/me/attributes
 *     reader commands         v1/gateway/rpc, both ways
 *     gateway commands        v1/devices/me/rpc/request/N, answered on .../response/N
 */
#include "gateway/cloud/service.h"

#include "base/clock.h"
#include "base/json_writer.h"
#include "base/memory.h"
#include "base/text.h"

#include <stdlib.h>
#include <string.h>

#define READER_RPC "v1/gateway/rpc"
#define GATEWAY_RPC "v1/devices/me/rpc/request/"
#define GATEWAY_TELEMETRY "v1/devices/me/telemetry"
#define MAX_TOPICS_REMEMBERED 2048
#define MAX_AHEAD_MS 3600000
/* An entry takes up to three times its record, whose hex it has twice. */
#define GROWTH 3
/* ThingsBoard closes a reader's device, and its RPC, after ten minutes without a message. */
#define LONGEST_SILENCE_MS 240000

static const char *const filters[] = {READER_RPC, GATEWAY_RPC "+", NULL};

static void write_device(const struct cloud *cloud, const char *reader, struct buffer *out) {
    char *device = text_format("%s/%s", cloud->gateway, reader);
    json_write_text(out, device);
    free(device);
}

static void write_named(const char *name, struct bytes json, struct buffer *out) {
    buffer_add_text(out, "{");
    json_write_text(out, name);
    buffer_add_text(out, ":");
    buffer_add_bytes(out, json);
    buffer_add_text(out, "}");
}

/* Values with one key and one time overwrite each other, so each record of a topic gets a
 * millisecond of its own. Its true time stays among its values. */
static int64_t claim_time(struct cloud *cloud, const char *topic, const struct value *record) {
    int64_t now_ms = clock_wall_ms();
    int64_t time_ms = now_ms;
    clock_parse(value_text(record, "time", ""), &time_ms);
    int64_t last_ms = value_int(cloud->memory, topic, 0);
    bool clock_went_back = last_ms > now_ms + MAX_AHEAD_MS && last_ms > time_ms + MAX_AHEAD_MS;
    if (time_ms <= last_ms && !clock_went_back)
        time_ms = last_ms + 1;
    if (value_count(cloud->memory) >= MAX_TOPICS_REMEMBERED)
        value_replace(cloud->memory, value_new_record());
    value_put_int(cloud->memory, topic, time_ms);
    return time_ms;
}

/* ThingsBoard stores text of digits as a number, which drops an EPC's leading zeros. It leaves the
 * inside of an object alone, so these keys stand again under "text". */
static void put_hex_again(struct value *values) {
    static const char *const keys[] = {"epc", "uid", "pc", "tid", "data", "stream"};
    struct value *text = value_new_record();
    for (size_t i = 0; i < COUNT_OF(keys); i++)
        if (value_get(values, keys[i]))
            value_put(text, keys[i], value_copy(value_get(values, keys[i])));
    value_put(values, "text", text);
}

/* Reports and presence events become plain keys, for widgets. Other events would share "seq" and
 * "time" with them, so each goes whole under "event". */
static struct value *values_of(const struct value *envelope, const struct value *record,
                               bool is_event) {
    struct value *values = value_copy(record);
    value_put_text(values, "stream", value_text(envelope, "stream", ""));
    if (!value_bool(envelope, "clock_synced", true))
        value_put_bool(values, "clock_synced", false);
    if (!is_event) {
        put_hex_again(values);
        return values;
    }
    struct value *wrapped = value_new_record();
    value_put(wrapped, "event", values);
    return wrapped;
}

/* NULL for anything but a native batch. */
static const struct value *records_in(const struct value *envelope) {
    const struct value *tags = value_get(envelope, "tags");
    return tags ? tags : value_get(envelope, "events");
}

static void write_entries(struct cloud *cloud, const struct mqtt_message *message, bool is_event,
                          struct buffer *out) {
    struct value *envelope = cloud_parse(message->payload);
    const struct value *records = records_in(envelope);
    struct value *entries = value_new_list();
    for (size_t i = 0; i < value_count(records); i++) {
        const struct value *record = value_at(records, i);
        struct value *entry = value_append(entries, value_new_record());
        value_put_int(entry, "ts", claim_time(cloud, message->topic, record));
        value_put(entry, "values", values_of(envelope, record, is_event));
    }
    if (records) {
        json_write_value(out, entries);
    } else {
        buffer_add_text(out, "[{\"ts\":");
        buffer_add_decimal(out, claim_time(cloud, message->topic, NULL));
        buffer_add_text(out, ",\"values\":");
        if (value_get(envelope, "epcisBody"))
            write_named("epcis", message->payload, out);
        else
            buffer_add_bytes(out, message->payload);
        buffer_add_text(out, "}]");
    }
    value_free(entries);
    value_free(envelope);
}

static void write_reader_status(const struct cloud *cloud, const char *reader, struct bytes payload,
                                struct mqtt_translation *out) {
    struct value *status = cloud_parse(payload);
    bool is_online = text_equal(value_text(status, "state", NULL), "online");
    value_free(status);
    buffer_add_text(&out->topic, is_online ? "v1/gateway/connect" : "v1/gateway/disconnect");
    buffer_add_text(&out->payload, "{\"device\":");
    write_device(cloud, reader, &out->payload);
    buffer_add_text(&out->payload, "}");
}

/* The correlation data is a gateway RPC's number, or the start of a reader RPC's answer. */
static void write_reply(const struct mqtt_message *message, struct mqtt_translation *out) {
    if (cloud_is_request_id(message->correlation)) {
        buffer_add_text(&out->topic, "v1/devices/me/rpc/response/");
        buffer_add_bytes(&out->topic, message->correlation);
        buffer_add_bytes(&out->payload, message->payload);
        return;
    }
    buffer_add_text(&out->topic, READER_RPC);
    buffer_add_bytes(&out->payload, message->correlation);
    buffer_add_bytes(&out->payload, message->payload);
    buffer_add_text(&out->payload, "}");
}

static bool outbound(void *context, const struct mqtt_message *message,
                     struct mqtt_translation *out) {
    struct cloud *cloud = context;
    struct place place = cloud_place_of(cloud, message->topic);
    bool is_event = text_equal(place.leaf, "events");
    if (message->correlation.size > 0) {
        write_reply(message, out);
    } else if (text_equal(place.leaf, "check")) {
        /* Only a gateway may say this, and it makes no device: no reader has such a name. */
        write_reader_status(cloud, "@check", NO_BYTES, out);
    } else if (place.reader[0] && text_equal(place.leaf, "status")) {
        write_reader_status(cloud, place.reader, message->payload, out);
    } else if (message->payload.size == 0) {
        return false; /* it clears a retained message, and ThingsBoard keeps none */
    } else if (place.reader[0]) {
        buffer_add_text(&out->topic, "v1/gateway/telemetry");
        buffer_add_text(&out->payload, "{");
        write_device(cloud, place.reader, &out->payload);
        buffer_add_text(&out->payload, ":");
        write_entries(cloud, message, is_event, &out->payload);
        buffer_add_text(&out->payload, "}");
    } else if (is_event || text_equal(place.leaf, "presence")) {
        buffer_add_text(&out->topic, GATEWAY_TELEMETRY);
        write_entries(cloud, message, is_event, &out->payload);
    } else if (text_equal(place.leaf, "health")) {
        buffer_add_text(&out->topic, GATEWAY_TELEMETRY);
        buffer_add_bytes(&out->payload, message->payload);
    } else {
        buffer_add_text(&out->topic, "v1/devices/me/attributes");
        write_named(place.leaf, message->payload, &out->payload);
    }
    return true;
}

static size_t data_points(void *context, const struct mqtt_message *message) {
    const char *leaf = cloud_place_of(context, message->topic).leaf;
    bool is_event = text_equal(leaf, "events");
    bool is_health = text_equal(leaf, "health");
    if (!is_event && !is_health && !text_equal(leaf, "tags") && !text_equal(leaf, "presence"))
        return 1;
    struct value *payload = cloud_parse(message->payload);
    const struct value *records = records_in(payload);
    size_t points = records ? 0 : is_health ? value_count(payload) : 1;
    for (size_t i = 0; i < value_count(records); i++) {
        struct value *values = values_of(payload, value_at(records, i), is_event);
        points += values->count;
        value_free(values);
    }
    value_free(payload);
    return points;
}

static bool read_gateway_rpc(const struct cloud *cloud, const struct mqtt_message *message,
                             const struct value *call, struct mqtt_translation *out) {
    struct bytes id = bytes_of_text(message->topic + strlen(GATEWAY_RPC));
    if (!cloud_is_request_id(id))
        return false;
    buffer_add_bytes(&out->correlation, id);
    if (call)
        cloud_write_command(cloud, value_text(call, "method", NULL), NULL,
                            value_get(call, "params"), out);
    else
        cloud_write_malformed(cloud, message->payload, out);
    return true;
}

/* Without a device and a number there is no way to answer. */
static bool read_reader_rpc(const struct cloud *cloud, const struct value *call,
                            struct mqtt_translation *out) {
    const char *device = value_text(call, "device", NULL);
    const struct value *data = value_get(call, "data");
    const struct value *id = value_get(data, "id");
    const char *method = value_text(data, "method", NULL);
    if (!device || !value_is(id, VALUE_INT) || !method)
        return false;
    buffer_add_text(&out->correlation, "{\"device\":");
    json_write_text(&out->correlation, device);
    buffer_add_text(&out->correlation, ",\"id\":");
    json_write_value(&out->correlation, id);
    buffer_add_text(&out->correlation, ",\"data\":");

    size_t length = strlen(cloud->gateway);
    bool is_ours = text_starts_with(device, cloud->gateway) && device[length] == '/';
    cloud_write_command(cloud, method, is_ours ? device + length + 1 : device,
                        value_get(data, "params"), out);
    return true;
}

static bool inbound(void *context, const struct mqtt_message *message,
                    struct mqtt_translation *out) {
    struct value *call = cloud_parse(message->payload);
    bool is_command = false;
    if (text_starts_with(message->topic, GATEWAY_RPC))
        is_command = read_gateway_rpc(context, message, call, out);
    else if (text_equal(message->topic, READER_RPC))
        is_command = read_reader_rpc(context, call, out);
    value_free(call);
    return is_command;
}

const struct mqtt_adapter thingsboard_adapter = {
    .filters = filters,
    .growth = GROWTH,
    .longest_silence_ms = LONGEST_SILENCE_MS,
    .data_points = data_points,
    .outbound = outbound,
    .inbound = inbound,
};
