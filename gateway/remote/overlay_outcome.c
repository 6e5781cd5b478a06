#include "gateway/remote/overlay_outcome.h"

#include "base/clock.h"
#include "base/memory.h"
#include "base/random.h"
#include "base/text.h"

#include <stdlib.h>

#define MAY_BE_OVERRIDDEN "this version does not report whether a later layer overrides it"

bool gateway_reports_overlays(struct gateway_topics gateway) {
    return value_get(gateway.status, "health_s") || value_get(gateway.config, "overridden_keys");
}

bool gateway_groups(struct gateway_topics gateway, const struct value **groups) {
    const struct value *in_status = value_get(gateway.status, "groups");
    const struct value *in_config = value_get(gateway.config, "groups");
    /* Earlier versions name them only here, and not at all if there are none. */
    const struct value *block = value_get(value_get(gateway.config, "config"), "gateway");
    /* A will is as old as its connection, and a reload may have changed the groups since. */
    bool is_will = text_equal(value_text(gateway.status, "reason", NULL), "lost");
    if (in_config && (is_will || !in_status))
        *groups = in_config;
    else
        *groups = in_status ? in_status : value_get(block, "groups");
    if (!value_is(*groups, VALUE_LIST))
        *groups = NULL;
    return in_status || in_config || block;
}

char *overlay_new_revision(void) {
    char time[TIME_TEXT_SIZE];
    char digits[7];
    clock_format(clock_wall_ms(), time);
    random_hex(digits, sizeof digits);
    return text_format("%.19sZ-%s", time, digits);
}

static bool is_from_source(const struct value *report, const char *group) {
    return text_equal(value_text(report, "source", NULL), group ? "group" : "desired") &&
           text_equal(value_text(report, "group", NULL), group);
}

bool overlay_is_subject_of(const struct overlay_revision *overlay, const struct value *report) {
    return is_from_source(report, overlay->group) &&
           value_equal(value_get(report, "desired_revision"), overlay->revision);
}

static const struct value *find_entry(struct gateway_topics gateway, const char *group) {
    const struct value *entries = value_get(gateway.config, "overlays");
    for (size_t i = 0; i < value_count(entries); i++)
        if (is_from_source(value_at(entries, i), group))
            return value_at(entries, i);
    return NULL;
}

static const struct value *revision_in_force(struct gateway_topics gateway, const char *group) {
    return group ? value_get(value_get(gateway.config, "group_revisions"), group)
                 : value_get(gateway.config, "desired_revision");
}

const struct value *overlay_latest_revision(struct gateway_topics gateway, const char *group) {
    const struct value *tried = value_get(find_entry(gateway, group), "desired_revision");
    return tried ? tried : revision_in_force(gateway, group);
}

struct value *overlay_outcome_new(const char *state, const char *reason) {
    struct value *outcome = value_new_record();
    value_put_text(outcome, "state", state);
    if (reason)
        value_put_text(outcome, "reason", reason);
    return outcome;
}

static struct value *outcome_as_reported(const char *state, const struct value *report) {
    static const char *const details[] = {"code", "reason", "overridden_keys", "warnings"};
    struct value *outcome = overlay_outcome_new(state, NULL);
    for (size_t i = 0; i < COUNT_OF(details); i++)
        if (value_count(value_get(report, details[i])) > 0)
            value_put(outcome, details[i], value_copy(value_get(report, details[i])));
    return outcome;
}

static bool is_number_or_flag(const struct value *value) {
    return value_is(value, VALUE_INT) || value_is(value, VALUE_REAL) || value_is(value, VALUE_BOOL);
}

/* Text is not compared, since a gateway may show it respelled or hidden. */
static void list_differences(const struct value *wanted, const struct value *in_force,
                             const char *path, struct value *keys) {
    if (is_number_or_flag(wanted) && is_number_or_flag(in_force) && !value_equal(wanted, in_force))
        value_append(keys, value_new_text(path));
    for (size_t i = 0; value_is(wanted, VALUE_RECORD) && i < wanted->count; i++) {
        const struct value *item = wanted->items[i];
        char *inner = text_format("%s%s%s", path, *path ? "." : "", item->key);
        list_differences(item, value_get(in_force, item->key), inner, keys);
        free(inner);
    }
}

/* For a gateway that tells only that the revision is in force. */
static struct value *outcome_by_comparison(struct gateway_topics gateway,
                                           const struct overlay_revision *overlay) {
    struct value *keys = value_new_list();
    list_differences(overlay->config, value_get(gateway.config, "config"), "", keys);
    struct value *outcome = overlay_outcome_new(keys->count ? "overridden" : "applied", NULL);
    if (keys->count) {
        value_put(outcome, "overridden_keys", keys);
    } else {
        value_append(keys, value_new_text(MAY_BE_OVERRIDDEN));
        value_put(outcome, "warnings", keys);
    }
    return outcome;
}

struct value *overlay_outcome(struct gateway_topics gateway, const struct overlay_revision *overlay,
                              const struct value *event) {
    const struct value *config = gateway.config;
    const struct value *entry = find_entry(gateway, overlay->group);
    bool has_entry = overlay_is_subject_of(overlay, entry);
    if (has_entry && overlay_outcome_is_decided(entry))
        return outcome_as_reported(value_text(entry, "state", ""), entry);

    /* Without that entry: an earlier version, or a config that is truncated or may not be read. */
    bool reports_overlays = gateway_reports_overlays(gateway);
    if (text_equal(value_text(event, "type", NULL), "config_rejected"))
        return outcome_as_reported("rejected", event);
    if (event && reports_overlays)
        return outcome_as_reported(
            value_count(value_get(event, "overridden_keys")) ? "overridden" : "applied", event);
    if (has_entry)
        return overlay_outcome_new(
            text_equal(value_text(entry, "state", NULL), "trial") ? "pending" : "unknown", NULL);
    if (overlay_is_subject_of(overlay, value_get(config, "last_rejection")))
        return outcome_as_reported("rejected", value_get(config, "last_rejection"));
    if (!overlay->revision)
        return overlay_outcome_new("not_taken", "the retained message has no valid revision");
    bool is_in_force = value_equal(revision_in_force(gateway, overlay->group), overlay->revision);
    if (!reports_overlays && (is_in_force || (event && !value_get(config, "config"))))
        return outcome_by_comparison(gateway, overlay);

    /* Such a gateway does not even subscribe. */
    if (!value_bool(value_get(value_get(config, "config"), "remote"), "enabled", true)) {
        struct value *outcome =
            overlay_outcome_new("rejected", "remote.enabled is false in the local file");
        value_put_text(outcome, "code", status_name(STATUS_FORBIDDEN));
        return outcome;
    }
    if (!value_is(config, VALUE_RECORD))
        return overlay_outcome_new("unknown", "its config topic could not be read");
    if (!reports_overlays)
        return overlay_outcome_new(
            "unknown", "it is not in force, and this version does not retain what it rejected");
    if (!value_get(config, "overlays") && value_bool(config, "truncated", false))
        return overlay_outcome_new("unknown", "its config topic is truncated; call config.get");
    return overlay_outcome_new("not_taken", NULL);
}

struct value *overlay_outcome_of_topic(struct gateway_topics gateway, const char *group,
                                       const struct value *desired) {
    struct overlay_revision overlay = {
        group, desired ? value_get(desired, "revision") : overlay_latest_revision(gateway, group),
        value_get(desired, "config")};
    if (!desired && !overlay.revision)
        return NULL;
    struct value *entry = value_new_record();
    value_put_text(entry, "source", group ? "group" : "desired");
    if (group)
        value_put_text(entry, "group", group);
    if (value_is(overlay.revision, VALUE_INT) || value_is(overlay.revision, VALUE_TEXT))
        value_put(entry, "desired_revision", value_copy(overlay.revision));
    else
        overlay.revision = NULL;
    struct value *outcome = overlay_outcome(gateway, &overlay, NULL);
    value_put_all(entry, outcome);
    value_free(outcome);
    return entry;
}

bool overlay_outcome_is_decided(const struct value *outcome) {
    const char *state = value_text(outcome, "state", NULL);
    return text_equal(state, "applied") || text_equal(state, "overridden") ||
           text_equal(state, "rejected");
}

void overlay_outcome_explain(const struct value *outcome, struct buffer *out) {
    size_t start = out->size;
    buffer_add_text(out, value_text(outcome, "reason", ""));
    const struct value *keys = value_get(outcome, "overridden_keys");
    for (size_t i = 0; i < value_count(keys); i++)
        buffer_printf(out, "%s%s", i ? ", " : "a later layer hides ",
                      value_as_text(value_at(keys, i), "?"));
    const struct value *warnings = value_get(outcome, "warnings");
    for (size_t i = 0; i < value_count(warnings); i++)
        buffer_printf(out, "%swarning: %s", out->size > start ? "; " : "",
                      value_as_text(value_at(warnings, i), "?"));
}
