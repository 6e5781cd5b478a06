/* `rfid2mqtt call -c FILE`: one command through the broker. */
#pragma once

#include "base/value.h"

/* What is NULL or 0 is optional. */
struct broker_call {
    const char *config_path;
    const char *gateway; /* NULL: the one that the file describes */
    const char *reader;  /* NULL: a command for the gateway */
    const char *operation;
    const struct value *args; /* a record of texts as they were typed, or NULL */
    const char *id;           /* NULL: a random one */
    int timeout_ms;           /* 0: the default */
};

/* Sends the request, follows its pages, prints the reply and returns the exit status. */
int call_through_broker(const struct broker_call *call);
