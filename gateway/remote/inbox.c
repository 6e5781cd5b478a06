#include "gateway/remote/inbox.h"

#include "base/memory.h"
#include "base/text.h"

#include <stdlib.h>

#define MAX_WAITING_REQUESTS 64

void config_change_answer(struct config_change *change, struct value *result,
                          const struct error *error) {
    if (change->request.answer)
        change->request.answer(change->request.context, result, error);
    else
        value_free(result);
    change->request = (struct config_request){0};
}

void config_change_free(struct config_change *change) {
    struct error stopping;
    error_set(&stopping, STATUS_OFFLINE, "the gateway is stopping, so the change was not kept");
    config_change_answer(change, NULL, &stopping);
    buffer_free(&change->payload);
    free(change->layer);
    free(change);
}

void inbox_open(struct inbox *inbox, const struct waker *waker) {
    *inbox = (struct inbox){.waker = waker};
    pthread_mutex_init(&inbox->lock, NULL);
}

void inbox_close(struct inbox *inbox) {
    for (struct config_change *change; (change = inbox_take(inbox));)
        config_change_free(change);
    pthread_mutex_destroy(&inbox->lock);
}

void inbox_add_request(struct inbox *inbox, enum config_change_kind kind,
                       struct config_request request) {
    pthread_mutex_lock(&inbox->lock);
    size_t waiting = 0;
    struct config_change **end = &inbox->first;
    for (; *end; end = &(*end)->next)
        waiting += (*end)->request.answer != NULL;
    if (waiting < MAX_WAITING_REQUESTS) {
        *end = memory_new(sizeof **end);
        **end = (struct config_change){.kind = kind, .request = request};
    }
    pthread_mutex_unlock(&inbox->lock);
    waker_wake(inbox->waker);

    if (waiting >= MAX_WAITING_REQUESTS) {
        struct error busy;
        error_set(&busy, STATUS_BUSY, "%d configuration changes are waiting", MAX_WAITING_REQUESTS);
        request.answer(request.context, NULL, &busy);
    }
}

void inbox_add_latest(struct inbox *inbox, enum config_change_kind kind, const char *layer,
                      struct bytes payload) {
    pthread_mutex_lock(&inbox->lock);
    struct config_change **link = &inbox->first;
    while (*link && ((*link)->kind != kind || !text_equal((*link)->layer, layer)))
        link = &(*link)->next;
    if (!*link) {
        *link = memory_new(sizeof **link);
        **link = (struct config_change){.kind = kind, .layer = text_copy(layer)};
    }
    (*link)->payload.size = 0;
    buffer_add_bytes(&(*link)->payload, payload);
    pthread_mutex_unlock(&inbox->lock);
    waker_wake(inbox->waker);
}

struct config_change *inbox_take(struct inbox *inbox) {
    pthread_mutex_lock(&inbox->lock);
    struct config_change *change = inbox->first;
    if (change)
        inbox->first = change->next;
    pthread_mutex_unlock(&inbox->lock);
    return change;
}
