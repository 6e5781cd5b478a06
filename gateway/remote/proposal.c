#include "gateway/remote/proposal.h"

#include "base/memory.h"
#include "base/text.h"
#include "config/json.h"
#include "gateway/remote/layers.h"
#include "gateway/remote/rights.h"
#include "gateway/remote/store.h"
#include "gateway/schema/all_readers.h"
#include "gateway/schema/schema.h"

#include <inttypes.h>

#define MAX_REVISION_LENGTH 64

/* These are read once, at start, so a reload may not change them. */
static const char *const fixed_keys[][2] = {
    {"gateway", "id"},
    {"gateway", "state_dir"},
    {"commands", "firmware_dir"},
};

static const struct param desired_keys[] = {
    {"revision", PARAM_ANY, .optional = false},
    {"config", PARAM_ANY, .optional = false},
    {0},
};

void layered_config_free(struct layered_config *config) {
    value_free(config->local);
    value_free(config->state);
    value_free(config->document);
    *config = (struct layered_config){0};
}

void proposal_free(struct proposal *proposal) {
    layered_config_free(&proposal->config);
    value_free(proposal->set_aside);
    value_free(proposal->origin);
    *proposal = (struct proposal){0};
}

struct value *proposal_origin_of(const char *layer, const struct value *revision) {
    struct value *origin = value_new_record();
    value_put_text(origin, "source", *layer == GROUP_MARK ? "group" : layer);
    if (*layer == GROUP_MARK)
        value_put_text(origin, "group", layer + 1);
    if (revision)
        value_put(origin, "desired_revision", value_copy(revision));
    return origin;
}

static struct value *layers_of(const struct proposal *proposal) {
    return value_get(proposal->config.state, "layers");
}

static enum status merge(struct proposal *proposal, const struct layered_config *current,
                         struct error *error) {
    struct layered_config *next = &proposal->config;
    next->document = layers_merge(layers_of(proposal), next->local, error);
    if (!next->document)
        return error->code;
    return rights_check_tls(next->local, current->document, next->document, error);
}

static enum status check_command(const struct layered_config *current, const struct value *args,
                                 struct error *error) {
    if (rights_check_enabled(current->local, error))
        return error->code;
    int64_t revision = value_int(current->state, "revision", 0);
    if (value_int(args, "if_revision", revision) != revision)
        return error_set(error, STATUS_CONFLICT,
                         "the configuration has changed; its revision is now %" PRId64, revision);
    return STATUS_OK;
}

/* A copy of the overlay under `key`, or NULL. */
static struct value *overlay_in(const struct value *message, const char *key,
                                const struct layered_config *current, struct error *error) {
    if (!value_is(value_get(message, key), VALUE_RECORD)) {
        error_at(error, 0, "%s: must be an object", key);
        return NULL;
    }
    struct value *overlay = value_copy(value_get(message, key));
    if (!all_readers_check(overlay, error) &&
        !document_drop_hidden(overlay, current->document, error))
        return overlay;
    value_free(overlay);
    return NULL;
}

static enum status propose_patch(struct proposal *proposal, const struct layered_config *current,
                                 const struct value *args, struct error *error) {
    if (check_command(current, args, error))
        return error->code;
    struct value *patch = overlay_in(args, "patch", current, error);
    if (!patch)
        return error->code;
    layers_patch(layers_of(proposal), current->local, patch);
    value_free(patch);
    return merge(proposal, current, error);
}

static enum status propose_reset(struct proposal *proposal, const struct layered_config *current,
                                 const struct value *args, struct error *error) {
    if (check_command(current, args, error))
        return error->code;
    value_free(value_take(layers_of(proposal), LAYER_PATCH));
    proposal->config.document =
        layers_merge_valid(layers_of(proposal), current->local, proposal->set_aside);
    return STATUS_OK;
}

static bool is_revision(const struct value *revision) {
    return value_is(revision, VALUE_INT) ||
           (value_is(revision, VALUE_TEXT) && revision->size <= MAX_REVISION_LENGTH);
}

static enum status propose_overlay(struct proposal *proposal, struct layered_config *current,
                                   const char *layer, struct value *message, struct error *error) {
    if (!is_revision(value_get(message, "revision")))
        return error_set(
            error, STATUS_BAD_REQUEST,
            "expected {\"revision\": a whole number or short text, \"config\": {...}}");
    struct value *revision = value_get(message, "revision");
    value_put(proposal->origin, "desired_revision", value_copy(revision));
    proposal->tried_before = !store_note_tried(current->state, layer, revision);
    if (proposal->tried_before)
        return STATUS_OK;
    store_note_tried(proposal->config.state, layer, revision);

    if (param_check(desired_keys, message, "", error))
        return error->code;
    struct value *config = overlay_in(message, "config", current, error);
    if (!config)
        return error->code;
    layers_replace(layers_of(proposal), current->local, layer, config, revision);
    value_free(config);
    return merge(proposal, current, error);
}

static enum status propose_desired(struct proposal *proposal, struct layered_config *current,
                                   const struct config_change *change, struct error *error) {
    if (change->payload.size == 0 || change->payload.size > MAX_DESIRED_BYTES)
        return error_set(error, STATUS_BAD_REQUEST,
                         "the message is larger than the limit of 256 KiB");
    struct value *message = json_parse_document(buffer_bytes(&change->payload), error);
    if (!message)
        return error_set(error, STATUS_BAD_REQUEST, "line %d: %s", error->line, error->message);
    enum status status = propose_overlay(proposal, current, change->layer, message, error);
    value_free(message);
    return status;
}

static enum status propose_file(struct proposal *proposal, const struct layered_config *current,
                                const struct source *source, struct error *error) {
    struct value *local = document_load(source, error);
    if (!local)
        return error->code;
    value_replace(proposal->config.local, local);
    local = proposal->config.local;
    /* The id is missing where the gateway made a random one and could not store it. */
    if (!document_get(local, "gateway", "id"))
        value_put(value_get(local, "gateway"), "id",
                  value_copy(document_get(current->local, "gateway", "id")));
    for (size_t i = 0; i < COUNT_OF(fixed_keys); i++) {
        const char *block = fixed_keys[i][0];
        const char *key = fixed_keys[i][1];
        if (!value_equal(document_get(local, block, key), document_get(current->local, block, key)))
            return error_at(error, 0, "%s.%s changes only with a restart", block, key);
    }
    proposal->config.document = layers_merge_valid(layers_of(proposal), local, proposal->set_aside);
    return STATUS_OK;
}

enum status proposal_make(struct proposal *proposal, struct layered_config *current,
                          const struct config_change *change, const struct source *source,
                          struct error *error) {
    static const char *const sources[] = {
        [CHANGE_PATCH] = "patch", [CHANGE_RESET] = "reset", [CHANGE_FILE] = "file"};
    *proposal = (struct proposal){
        .config = {.local = value_copy(current->local), .state = value_copy(current->state)},
        .set_aside = value_new_record(),
        .origin = proposal_origin_of(change->layer ? change->layer : sources[change->kind], NULL),
        .dry_run = value_bool(change->request.args, "dry_run", false),
    };
    switch (change->kind) {
    case CHANGE_PATCH:
        return propose_patch(proposal, current, change->request.args, error);
    case CHANGE_RESET:
        return propose_reset(proposal, current, change->request.args, error);
    case CHANGE_DESIRED:
        return propose_desired(proposal, current, change, error);
    case CHANGE_FILE:
        break;
    }
    return propose_file(proposal, current, source, error);
}
