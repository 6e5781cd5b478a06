/* Reports a refused MQTT 5 connection as Paho does from 1.3.15: in `reasonCode`, with `code` -1. */
#include <MQTTAsync.h>
#include <dlfcn.h>

static MQTTAsync_onFailure5 *_Atomic on_failure;

static void move_code(void *context, MQTTAsync_failureData5 *data) {
    if (data && data->code > 0) {
        data->reasonCode = (enum MQTTReasonCodes)data->code;
        data->code = MQTTASYNC_FAILURE;
    }
    on_failure(context, data);
}

int MQTTAsync_connect(MQTTAsync handle, const MQTTAsync_connectOptions *options) {
    int (*real)(MQTTAsync, const MQTTAsync_connectOptions *) =
        dlsym(RTLD_NEXT, "MQTTAsync_connect");
    MQTTAsync_connectOptions changed = *options;
    if (options->onFailure5) {
        on_failure = options->onFailure5;
        changed.onFailure5 = move_code;
    }
    return real(handle, &changed);
}
