/* What a change would make of the configuration. Working that out applies and stores nothing. */
#pragma once

#include "config/source.h"
#include "gateway/remote/inbox.h"

#define MAX_DESIRED_BYTES 262144

/* A configuration, and the file and overlays that it is merged from. */
struct layered_config {
    struct value *local;
    struct value *state;    /* as store.h describes it */
    struct value *document; /* `local` under the state's layers */
};

struct proposal {
    struct layered_config config;
    struct value *set_aside; /* the layers that no longer fit, by name */
    struct value *origin;    /* for events: "source", "group", "desired_revision", "warnings" */
    bool dry_run;
    bool tried_before; /* a `desired` revision that has had its one try */
};

void layered_config_free(struct layered_config *config);

/* Fills `proposal`, which the caller frees whatever the outcome. A `desired` revision is noted as
 * tried in `current` too, so that it is not tried again if the proposal is rejected. */
enum status proposal_make(struct proposal *proposal, struct layered_config *current,
                          const struct config_change *change, const struct source *source,
                          struct error *error);
void proposal_free(struct proposal *proposal);

/* A new record that says where a layer came from, as `origin` does. `revision` may be NULL. */
struct value *proposal_origin_of(const char *layer, const struct value *revision);
