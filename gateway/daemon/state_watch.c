#include "gateway/daemon/state_watch.h"

#include "gateway/daemon/list_operations.h"
#include "gateway/daemon/rotation.h"

/* How often to ask whether a `state_lost` event has reached the broker or the disk. */
#define ASK_AGAIN_MS 100

void state_watch_check(struct gateway *gateway) {
    struct error unreported; /* the outbox tells of a folder that cannot be used */
    state_dir_prepare(gateway->state_dir, &unreported);
    outbox_check_files(gateway->parts.outbox);
    commands_check_file(gateway->commands);
    list_operations_check_file(gateway->list_operations);
    remote_check_file(gateway->remote);
    rotation_check_files(gateway->rotation);
    passes_check_file(gateway->parts.passes);
    small_file_check(&gateway->identity);
}

int64_t state_watch_publish(struct gateway *gateway) {
    for (enum state_file file = 0; file < STATE_FILE_COUNT; file++) {
        if (!state_dir_has_loss(gateway->state_dir, file))
            continue;
        enum state_loss loss = state_dir_take_loss(gateway->state_dir, file);
        struct value *event = value_new_record();
        value_put_text(event, "type", "state_lost");
        value_put_text(event, "file", state_file_name(file));
        value_put_text(event, "reason", state_loss_name(loss));
        gateway->state_lost_seq = channel_add_event(gateway->events, clock_now(), event);
        value_free(event);
    }
    if (gateway->state_lost_seq == 0)
        return NEVER;
    if (!channel_is_safe(gateway->events, gateway->state_lost_seq))
        return clock_mono_ms() + ASK_AGAIN_MS;
    state_dir_forget_losses(gateway->state_dir);
    gateway->state_lost_seq = 0;
    return NEVER;
}
