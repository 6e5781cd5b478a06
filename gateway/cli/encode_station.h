/* The loop of `rfid2mqtt encode`: look, reserve an EPC in the log, commission. */
#pragma once

#include "gateway/cli/broker_client.h"
#include "gateway/cli/encode_log.h"
#include "gateway/cli/encode_plan.h"
#include "gateway/cli/port_client.h"

struct encode_job {
    const char *pattern; /* of the blank tags' EPCs */
    const struct encode_plan *plan;
    struct encode_log *log;
    const struct value *args;     /* of tag.commission, for every tag */
    int64_t max_tags;             /* in this run, or 0 */
    int64_t idle_ms;              /* or 0 */
    struct broker_client *broker; /* one of these two is set */
    struct port_client *port;
};

/* Prints each tag that it finishes, and why it ends. Returns the exit status. */
int encode_station_run(const struct encode_job *job);
