#include "mqtt/paho.h"

#include "base/memory.h"
#include "mqtt/client.h"
#include "mqtt/socket_tuning.h"
#include "mqtt/tls.h"

#include <MQTTAsync.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

#define QOS 1
#define FIRST_REFUSAL_CODE 0x80

/* The context of a request's callbacks. */
struct request_kind {
    struct paho *paho;
    enum notice_type answer;
};

struct paho {
    MQTTAsync handle;
    struct request_kind publish;
    struct request_kind subscribe;
    struct mqtt_inbox *inbox;
    int port;
    bool is_5;
    bool is_retired;
    atomic_bool broken; /* nothing more may be written */
};

/* Paho's threads and heap are shared by the process. It starts them with its first client and stops
 * them with its last, and lets go of its own lock in the middle of that. */
static struct {
    pthread_mutex_t lock;
    pthread_cond_t changed;
    bool busy;
    unsigned retired; /* clients that are done with, and not yet destroyed */
} library = {.lock = PTHREAD_MUTEX_INITIALIZER, .changed = PTHREAD_COND_INITIALIZER};

/* Lets one thread at a time make or destroy a client. */
static void enter_library(bool waits_for_retired) {
    pthread_mutex_lock(&library.lock);
    while (library.busy || (waits_for_retired && library.retired > 0))
        pthread_cond_wait(&library.changed, &library.lock);
    library.busy = true;
    pthread_mutex_unlock(&library.lock);
}

static void leave_library(bool destroyed_retired) {
    pthread_mutex_lock(&library.lock);
    library.busy = false;
    library.retired -= destroyed_retired;
    pthread_cond_broadcast(&library.changed);
    pthread_mutex_unlock(&library.lock);
}

/* Before any thread exists. Paho would send MQTT through a proxy meant for package downloads, and
 * OpenSSL would clean up at exit under a connection that is still closing. */
__attribute__((constructor)) static void prepare_libraries(void) {
    unsetenv("http_proxy");
    unsetenv("https_proxy");
    OPENSSL_init_crypto(OPENSSL_INIT_NO_ATEXIT, NULL);
}

static void post_closed(struct paho *paho, int reason_code) {
    atomic_store(&paho->broken, true);
    mqtt_inbox_post(paho->inbox,
                    &(struct notice){.type = NOTICE_CLOSED, .reason_code = reason_code});
}

static void post_answer(const struct request_kind *kind, int token, int reason_code) {
    mqtt_inbox_post(
        kind->paho->inbox,
        &(struct notice){.type = kind->answer, .token = token, .reason_code = reason_code});
}

static void post_connected(struct paho *paho, struct connack_limits connack) {
    socket_tune(paho->port);
    mqtt_inbox_post(paho->inbox, &(struct notice){.type = NOTICE_CONNECTED, .connack = connack});
}

static void on_connected(void *context, MQTTAsync_successData *data) {
    (void)data;
    post_connected(context, (struct connack_limits){0});
}

static struct connack_limits connack_limits_of(MQTTProperties *properties) {
    struct connack_limits connack = {0};
    for (int i = 0; i < properties->count; i++) {
        const MQTTProperty *property = &properties->array[i];
        if (property->identifier == MQTTPROPERTY_CODE_RECEIVE_MAXIMUM)
            connack.receive_maximum = property->value.integer2;
        else if (property->identifier == MQTTPROPERTY_CODE_MAXIMUM_PACKET_SIZE)
            connack.max_packet_bytes = property->value.integer4;
        else if (property->identifier == MQTTPROPERTY_CODE_SERVER_KEEP_ALIVE)
            connack.keepalive_s = property->value.integer2;
        else if (property->identifier == MQTTPROPERTY_CODE_RETAIN_AVAILABLE)
            connack.no_retain = property->value.byte == 0;
        else if (property->identifier == MQTTPROPERTY_CODE_MAXIMUM_QOS)
            connack.only_qos_0 = property->value.byte == 0;
    }
    return connack;
}

static void on_connected_5(void *context, MQTTAsync_successData5 *data) {
    post_connected(context, connack_limits_of(&data->properties));
}

/* A positive code is CONNACK's; the others are Paho's own. */
static void on_not_connected(void *context, MQTTAsync_failureData *data) {
    post_closed(context, data && data->code > 0 ? data->code : NO_REASON);
}

/* From Paho 1.3.15 CONNACK's code is in `reasonCode`, and `code` is -1. */
static void on_not_connected_5(void *context, MQTTAsync_failureData5 *data) {
    int code = !data ? 0 : data->code > 0 ? data->code : (int)data->reasonCode;
    post_closed(context, code > 0 ? code : NO_REASON);
}

static void on_lost(void *context, char *cause) {
    (void)cause;
    post_closed(context, NO_REASON);
}

static void on_broker_disconnect(void *context, MQTTProperties *properties,
                                 enum MQTTReasonCodes code) {
    (void)properties;
    post_closed(context, (int)code);
}

static void on_disconnected(void *context, MQTTAsync_successData *data) {
    (void)data;
    post_closed(context, NO_REASON);
}

static void on_disconnected_5(void *context, MQTTAsync_successData5 *data) {
    (void)data;
    post_closed(context, NO_REASON);
}

static void on_accepted(void *context, MQTTAsync_successData *data) {
    post_answer(context, data->token, 0);
}

static void on_accepted_5(void *context, MQTTAsync_successData5 *data) {
    post_answer(context, data->token, 0);
}

/* Anything but the broker's refusal is a failure of the transport, and may have no token. */
static void on_failed(void *context, MQTTAsync_failureData *data) {
    const struct request_kind *kind = context;
    if (data && data->code >= FIRST_REFUSAL_CODE)
        post_answer(kind, data->token, data->code);
    else
        post_closed(kind->paho, NO_REASON);
}

static void on_failed_5(void *context, MQTTAsync_failureData5 *data) {
    const struct request_kind *kind = context;
    if (data && data->reasonCode >= FIRST_REFUSAL_CODE)
        post_answer(kind, data->token, (int)data->reasonCode);
    else
        post_closed(kind->paho, NO_REASON);
}

static struct bytes property_bytes(MQTTProperties *properties, enum MQTTPropertyCodes code) {
    const MQTTProperty *property = MQTTProperties_getProperty(properties, code);
    if (!property || property->value.data.len <= 0)
        return NO_BYTES;
    return (struct bytes){(const uint8_t *)property->value.data.data,
                          (size_t)property->value.data.len};
}

static int on_message(void *context, char *topic, int topic_size, MQTTAsync_message *arrived) {
    struct paho *paho = context;
    bool too_large = arrived->payloadlen > MQTT_MAX_INBOUND_BYTES;
    struct mqtt_message message = {
        .topic = topic,
        .payload = {arrived->payload, too_large ? 0 : (size_t)arrived->payloadlen},
        .retain = arrived->retained != 0,
        .correlation = property_bytes(&arrived->properties, MQTTPROPERTY_CODE_CORRELATION_DATA),
    };
    /* A topic with a NUL inside would pass for a shorter one. */
    if (topic_size == 0 || (size_t)topic_size == strlen(topic))
        mqtt_inbox_post_message(
            paho->inbox, &message,
            property_bytes(&arrived->properties, MQTTPROPERTY_CODE_RESPONSE_TOPIC), too_large);
    MQTTAsync_freeMessage(&arrived);
    MQTTAsync_free(topic);
    return 1;
}

static MQTTAsync_SSLOptions tls_options(const struct paho_request *request, struct buffer *alpn) {
    const struct mqtt_tls_config *tls = &request->config->tls;
    MQTTAsync_SSLOptions options = MQTTAsync_SSLOptions_initializer;
    options.trustStore = tls->ca_file;
    options.disableDefaultTrustStore = tls->ca_file != NULL;
    options.keyStore = tls->cert_file;
    options.privateKey = tls->key_file ? tls->key_file : tls->cert_file;
    options.privateKeyPassword = request->login->key_password;
    options.enableServerCertAuth = tls->verify;
    options.verify = tls->verify; /* the host name */
    mqtt_tls_alpn(request->config, request->url, alpn);
    if (alpn->size > 0) {
        /* Paho copies the list as a C string. */
        options.protos = (const unsigned char *)buffer_text(alpn);
        options.protos_len = (unsigned)alpn->size;
    }
    return options;
}

static MQTTAsync_connectOptions connect_options(struct paho *paho,
                                                const struct paho_request *request) {
    MQTTAsync_connectOptions options = MQTTAsync_connectOptions_initializer;
    options.context = paho;
    options.MQTTVersion = (int)request->version;
    options.keepAliveInterval = request->keepalive_s;
    options.username = request->login->username;
    options.password = request->login->password;
    /* The caller gives up first. */
    options.connectTimeout = request->config->connect_timeout_ms / 1000 + 2;
    options.cleansession = !paho->is_5;
    options.cleanstart = paho->is_5;
    if (paho->is_5) {
        options.onSuccess5 = on_connected_5;
        options.onFailure5 = on_not_connected_5;
    } else {
        options.onSuccess = on_connected;
        options.onFailure = on_not_connected;
    }
    return options;
}

static int start_connecting(struct paho *paho, const struct paho_request *request) {
    MQTTAsync_connectOptions options = connect_options(paho, request);

    MQTTAsync_willOptions will = MQTTAsync_willOptions_initializer;
    will.topicName = request->will.topic;
    will.payload.data = request->will.payload.size ? (const void *)request->will.payload.data : "";
    will.payload.len = (int)request->will.payload.size;
    will.retained = request->will.retain;
    will.qos = QOS;
    options.will = will.topicName ? &will : NULL;

    struct buffer alpn = {0};
    MQTTAsync_SSLOptions tls = tls_options(request, &alpn);
    options.ssl = request->url->tls ? &tls : NULL;

    MQTTProperties properties = MQTTProperties_initializer;
    MQTTProperties_add(&properties,
                       &(MQTTProperty){.identifier = MQTTPROPERTY_CODE_MAXIMUM_PACKET_SIZE,
                                       .value.integer4 = MQTT_MAX_INBOUND_BYTES});
    options.connectProperties = paho->is_5 ? &properties : NULL;

    int result = MQTTAsync_connect(paho->handle, &options);
    MQTTProperties_free(&properties);
    buffer_free(&alpn);
    return result;
}

static int create(struct paho *paho, const struct paho_request *request) {
    MQTTAsync_createOptions options = MQTTAsync_createOptions_initializer;
    options.MQTTVersion = (int)request->version;
    int result = MQTTAsync_createWithOptions(&paho->handle, request->target, request->client_id,
                                             MQTTCLIENT_PERSISTENCE_NONE, NULL, &options);
    if (result != MQTTASYNC_SUCCESS)
        return result;
    MQTTAsync_setCallbacks(paho->handle, paho, on_lost, on_message, NULL);
    return MQTTAsync_setDisconnected(paho->handle, paho, on_broker_disconnect);
}

struct paho *paho_open(const struct paho_request *request, struct mqtt_inbox *inbox,
                       struct error *error) {
    struct paho *paho = memory_new(sizeof *paho);
    paho->publish = (struct request_kind){paho, NOTICE_PUBACK};
    paho->subscribe = (struct request_kind){paho, NOTICE_SUBACK};
    paho->inbox = inbox;
    paho->port = request->url->port;
    paho->is_5 = request->version == MQTT_VERSION_5;
    enter_library(true);
    int result = create(paho, request);
    if (result == MQTTASYNC_SUCCESS)
        result = start_connecting(paho, request);
    leave_library(false);
    if (result == MQTTASYNC_SUCCESS)
        return paho;
    error_set(error, STATUS_INVALID_ARGUMENT, "%s", MQTTAsync_strerror(result));
    paho_close(paho);
    return NULL;
}

void paho_retire(struct paho *paho) {
    pthread_mutex_lock(&library.lock);
    paho->is_retired = true;
    library.retired++;
    pthread_mutex_unlock(&library.lock);
}

void paho_close(struct paho *paho) {
    enter_library(false);
    if (paho->handle)
        MQTTAsync_destroy(&paho->handle);
    leave_library(paho->is_retired);
    free(paho);
}

static MQTTAsync_responseOptions response_options(struct request_kind *kind) {
    MQTTAsync_responseOptions options = MQTTAsync_responseOptions_initializer;
    options.context = kind;
    if (kind->paho->is_5) {
        options.onSuccess5 = on_accepted_5;
        options.onFailure5 = on_failed_5;
    } else {
        options.onSuccess = on_accepted;
        options.onFailure = on_failed;
    }
    return options;
}

static void add_property(MQTTProperties *properties, enum MQTTPropertyCodes code,
                         struct bytes content) {
    MQTTProperty property = {.identifier = code,
                             .value.data = {(int)content.size, (char *)content.data}};
    if (content.size > 0)
        MQTTProperties_add(properties, &property);
}

int paho_publish(struct paho *paho, const struct mqtt_message *message) {
    if (atomic_load(&paho->broken))
        return 0;
    MQTTAsync_responseOptions options = response_options(&paho->publish);
    if (paho->is_5) {
        add_property(&options.properties, MQTTPROPERTY_CODE_CORRELATION_DATA, message->correlation);
        if (message->response_topic)
            add_property(&options.properties, MQTTPROPERTY_CODE_RESPONSE_TOPIC,
                         bytes_of_text(message->response_topic));
        for (size_t i = 0; i < message->property_count; i++) {
            const struct mqtt_property *own = &message->properties[i];
            MQTTProperty property = {.identifier = MQTTPROPERTY_CODE_USER_PROPERTY};
            property.value.data = (MQTTLenString){(int)strlen(own->name), (char *)own->name};
            property.value.value = (MQTTLenString){(int)strlen(own->text), (char *)own->text};
            MQTTProperties_add(&options.properties, &property);
        }
    }
    const void *payload = message->payload.size ? (const void *)message->payload.data : "";
    if (MQTTAsync_send(paho->handle, message->topic, (int)message->payload.size, payload, QOS,
                       message->retain, &options) != MQTTASYNC_SUCCESS)
        post_closed(paho, NO_REASON);
    MQTTProperties_free(&options.properties);
    return options.token;
}

int paho_subscribe(struct paho *paho, const char *filter, int qos) {
    if (atomic_load(&paho->broken))
        return 0;
    MQTTAsync_responseOptions options = response_options(&paho->subscribe);
    options.subscribeOptions.retainAsPublished = paho->is_5;
    if (MQTTAsync_subscribe(paho->handle, filter, qos, &options) != MQTTASYNC_SUCCESS)
        post_closed(paho, NO_REASON);
    return options.token;
}

void paho_unsubscribe(struct paho *paho, const char *filter) {
    MQTTAsync_responseOptions options = MQTTAsync_responseOptions_initializer;
    if (!atomic_load(&paho->broken))
        MQTTAsync_unsubscribe(paho->handle, filter, &options);
}

void paho_disconnect(struct paho *paho, bool send_will) {
    MQTTAsync_disconnectOptions options = MQTTAsync_disconnectOptions_initializer5;
    options.context = paho;
    if (paho->is_5)
        options.onSuccess5 = on_disconnected_5;
    else
        options.onSuccess = on_disconnected;
    if (send_will)
        options.reasonCode = MQTTREASONCODE_DISCONNECT_WITH_WILL_MESSAGE;
    if (atomic_load(&paho->broken) ||
        MQTTAsync_disconnect(paho->handle, &options) != MQTTASYNC_SUCCESS)
        post_closed(paho, NO_REASON);
}
