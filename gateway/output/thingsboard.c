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
#include "base/clock.h"
#include "base/json_writer.h"
#include "base/memory.h"
#include "base/min_max.h"
#include "base/text.h"
#include "gateway/output/native.h"
#include "gateway/output/service.h"
#include "readers/core/config.h"

#include <stdlib.h>
#include <string.h>

#define READER_RPC "v1/gateway/rpc"
#define GATEWAY_RPC "v1/devices/me/rpc/request/"
#define GATEWAY_TELEMETRY "v1/devices/me/telemetry"
#define MAX_TOPICS_REMEMBERED (8 * MAX_READERS)
#define MAX_AHEAD_MS 3600000
/* An entry takes up to three times its record, whose hex it has twice. */
#define GROWTH 3
/* ThingsBoard closes a reader's device, and its RPC, after ten minutes without a message. */
#define LONGEST_SILENCE_MS 240000

static const char *const filters[] = {READER_RPC, GATEWAY_RPC "+", NULL};

static void write_device(const struct output_service *service, const char *reader,
                         struct buffer *out) {
    char *device = text_format("%s/%s", service->gateway, reader);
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
static int64_t next_free_ms(struct output_service *service, const char *topic, int64_t time_ms) {
    time_ms = max_i64(0, min_i64(time_ms, LAST_MS_OF_9999));
    int64_t last_ms = value_int(service->memory, topic, 0);
    bool clock_went_back = last_ms > max_i64(clock_wall_ms(), time_ms) + MAX_AHEAD_MS;
    if (time_ms <= last_ms && !clock_went_back)
        time_ms = last_ms + 1;
    if (value_count(service->memory) >= MAX_TOPICS_REMEMBERED)
        value_replace(service->memory, value_new_record());
    value_put_int(service->memory, topic, time_ms);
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
static struct value *values_of(const struct output_batch *batch, const struct record *record) {
    struct value *values = native_describe(batch, record);
    value_put_text(values, "stream", batch->records.stream);
    if (!batch->records.clock_synced)
        value_put_bool(values, "clock_synced", false);
    if (batch->records.kind != KIND_EVENTS) {
        put_hex_again(values);
        return values;
    }
    struct value *wrapped = value_new_record();
    value_put(wrapped, "event", values);
    return wrapped;
}

static size_t count_points(const struct output_batch *batch) {
    if (batch->format != &output_native)
        return 1;
    size_t points = 0;
    struct batch_walk walk = batch_walk(&batch->records);
    for (const struct record *record; (record = batch_next(&walk));) {
        struct value *values = values_of(batch, record);
        points += values->count;
        value_free(values);
    }
    batch_walk_end(&walk);
    return points;
}

static void begin_entry(int64_t time_ms, struct buffer *out) {
    buffer_add_text(out, "{\"ts\":");
    buffer_add_decimal(out, time_ms);
    buffer_add_text(out, ",\"values\":");
}

/* Native records are an entry each. Another format's payload is one entry, under that format's
 * name, and so is a reader's keep-alive, as it is. */
static void write_entries(struct output_service *service, const struct output_message *message,
                          struct output_rewritten *out) {
    const struct output_batch *batch = message->batch;
    const char *topic = message->usual.topic;
    struct buffer *payload = &out->payload;
    buffer_add_text(payload, "[");
    if (!batch || batch->format != &output_native) {
        begin_entry(next_free_ms(service, topic, clock_wall_ms()), payload);
        if (batch)
            write_named(batch->format->name, message->usual.payload, payload);
        else
            buffer_add_bytes(payload, message->usual.payload);
        buffer_add_text(payload, "}]");
        return;
    }
    out->data_points = 0;
    struct batch_walk walk = batch_walk(&batch->records);
    for (const struct record *record; (record = batch_next(&walk));) {
        if (record->seq != batch->records.first_seq)
            buffer_add_text(payload, ",");
        begin_entry(next_free_ms(service, topic, record->time_ms), payload);
        struct value *values = values_of(batch, record);
        json_write_value(payload, values);
        out->data_points += values->count;
        value_free(values);
        buffer_add_text(payload, "}");
    }
    batch_walk_end(&walk);
    buffer_add_text(payload, "]");
}

static void write_reader_status(const struct output_service *service, const char *reader,
                                bool is_online, struct output_rewritten *out) {
    buffer_add_text(&out->topic, is_online ? "v1/gateway/connect" : "v1/gateway/disconnect");
    buffer_add_text(&out->payload, "{\"device\":");
    write_device(service, reader, &out->payload);
    buffer_add_text(&out->payload, "}");
}

/* The correlation data is a gateway RPC's number, or the start of a reader RPC's answer. */
static void write_reply(const struct mqtt_message *message, struct output_rewritten *out) {
    if (service_is_request_id(message->correlation)) {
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

static bool rewrite(struct output_service *service, const struct output_message *message,
                    struct output_rewritten *out) {
    const struct mqtt_message *usual = &message->usual;
    out->data_points = 1;
    if (usual->correlation.size > 0) {
        write_reply(usual, out);
    } else if (text_equal(message->leaf, "check")) {
        /* Only a gateway may say this, and it makes no device: no reader has such a name. */
        write_reader_status(service, "@check", false, out);
    } else if (message->reader && text_equal(message->leaf, "status")) {
        bool is_online = text_equal(value_text(message->body, "state", NULL), "online");
        write_reader_status(service, message->reader, is_online, out);
    } else if (usual->payload.size == 0) {
        return false; /* it clears a retained message, and ThingsBoard keeps none */
    } else if (message->reader) {
        buffer_add_text(&out->topic, "v1/gateway/telemetry");
        buffer_add_text(&out->payload, "{");
        write_device(service, message->reader, &out->payload);
        buffer_add_text(&out->payload, ":");
        write_entries(service, message, out);
        buffer_add_text(&out->payload, "}");
    } else if (message->batch) {
        buffer_add_text(&out->topic, GATEWAY_TELEMETRY);
        write_entries(service, message, out);
    } else if (text_equal(message->leaf, "health")) {
        buffer_add_text(&out->topic, GATEWAY_TELEMETRY);
        buffer_add_bytes(&out->payload, usual->payload);
        out->data_points = value_count(message->body);
    } else {
        buffer_add_text(&out->topic, "v1/devices/me/attributes");
        write_named(message->leaf, usual->payload, &out->payload);
    }
    return true;
}

static bool read_gateway_rpc(const struct mqtt_message *message, const struct value *call,
                             struct output_rewritten *out) {
    struct bytes id = bytes_of_text(message->topic + strlen(GATEWAY_RPC));
    if (!service_is_request_id(id))
        return false;
    buffer_add_bytes(&out->correlation, id);
    if (call)
        service_write_command(value_text(call, "method", NULL), NULL, value_get(call, "params"),
                              &out->payload);
    else /* passed on as it is, to get the usual reply with the cause */
        buffer_add_bytes(&out->payload, message->payload);
    return true;
}

/* Without a device and a number there is no way to answer. */
static bool read_reader_rpc(const struct output_service *service, const struct value *call,
                            struct output_rewritten *out) {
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

    size_t length = strlen(service->gateway);
    bool is_ours = text_starts_with(device, service->gateway) && device[length] == '/';
    service_write_command(method, is_ours ? device + length + 1 : device, value_get(data, "params"),
                          &out->payload);
    return true;
}

static bool read_command(const struct output_service *service, const struct mqtt_message *message,
                         struct output_rewritten *out) {
    struct value *call = service_parse_call(message->payload);
    bool is_command = false;
    if (text_starts_with(message->topic, GATEWAY_RPC))
        is_command = read_gateway_rpc(message, call, out);
    else if (text_equal(message->topic, READER_RPC))
        is_command = read_reader_rpc(service, call, out);
    value_free(call);
    return is_command;
}

const struct output output_thingsboard = {
    .name = "thingsboard",
    .rewrite = rewrite,
    .growth = GROWTH,
    .count_points = count_points,
    .needs_batches = true,
    .filters = filters,
    .read_command = read_command,
    .longest_silence_ms = LONGEST_SILENCE_MS,
};
