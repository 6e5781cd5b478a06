/* Replays, once, what Paho does when the connection breaks in the middle of a send: the message
 * gets token 1 again and is not sent, while the answer to the subscription that had that token is
 * still to be handled. It happens to the first message of tags. */
#include <MQTTAsync.h>
#include <dlfcn.h>
#include <stdbool.h>
#include <string.h>

static MQTTAsync_responseOptions subscription; /* the first, whose answer is held back */
static bool has_replayed;

int MQTTAsync_subscribe(MQTTAsync handle, const char *topic, int qos,
                        MQTTAsync_responseOptions *response) {
    int (*real)(MQTTAsync, const char *, int, MQTTAsync_responseOptions *) =
        dlsym(RTLD_NEXT, "MQTTAsync_subscribe");
    if (subscription.token)
        return real(handle, topic, qos, response);
    subscription = *response;
    response->onSuccess = NULL;
    response->onSuccess5 = NULL;
    int result = real(handle, topic, qos, response);
    subscription.token = response->token;
    return result;
}

int MQTTAsync_send(MQTTAsync handle, const char *destinationName, int payloadlen,
                   const void *payload, int qos, int retained,
                   MQTTAsync_responseOptions *response) {
    int (*real)(MQTTAsync, const char *, int, const void *, int, int, MQTTAsync_responseOptions *) =
        dlsym(RTLD_NEXT, "MQTTAsync_send");
    if (has_replayed || !subscription.token || !strstr(destinationName, "/tags"))
        return real(handle, destinationName, payloadlen, payload, qos, retained, response);
    has_replayed = true;
    int token = response->token = subscription.token;
    int code = MQTTASYNC_OPERATION_INCOMPLETE;
    if (subscription.onSuccess5) {
        subscription.onSuccess5(subscription.context, &(MQTTAsync_successData5){.token = token});
        response->onFailure5(response->context,
                             &(MQTTAsync_failureData5){.token = token, .code = code});
    } else {
        subscription.onSuccess(subscription.context, &(MQTTAsync_successData){.token = token});
        response->onFailure(response->context,
                            &(MQTTAsync_failureData){.token = token, .code = code});
    }
    return MQTTASYNC_SUCCESS;
}
