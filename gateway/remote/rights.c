#include "gateway/remote/rights.h"

#include "base/text.h"
#include "gateway/commands/config.h"
#include "gateway/rules/config.h"
#include "gateway/schema/schema.h"
#include "mqtt/url.h"
#include "readers/core/config.h"

#include <ctype.h>
#include <fnmatch.h>
#include <stdlib.h>
#include <string.h>

#define IPV4_CHARACTERS "0123456789.:"

/* The values at one path in both documents. Either may be absent. */
struct value_pair {
    const char *path;
    const struct value *local;
    const struct value *merged;
    bool local_only; /* a row that encloses this path is local only */
};

static enum status check_row(const struct param *row, struct value_pair at, struct error *error);

static enum status check_member(const struct param *row, const char *key, struct value_pair at,
                                struct error *error) {
    char *path = text_format("%s%s%s", at.path, *at.path ? "." : "", key);
    struct value_pair member = {path, value_get(at.local, key), value_get(at.merged, key),
                                at.local_only};
    enum status status = check_row(row, member, error);
    free(path);
    return status;
}

static enum status check_fields(const struct param *table, struct value_pair at,
                                struct error *error) {
    struct param_walk walk = param_walk(table);
    for (const struct param *row; (row = param_next(&walk));) {
        if (check_member(row, row->name, at, error))
            return error->code;
    }
    return STATUS_OK;
}

static enum status check_members_of(const struct value *map, const struct param *item,
                                    struct value_pair at, struct error *error) {
    for (size_t i = 0; i < value_count(map); i++) {
        if (check_member(item, value_at(map, i)->key, at, error))
            return error->code;
    }
    return STATUS_OK;
}

static enum status check_row(const struct param *row, struct value_pair at, struct error *error) {
    if (value_equal(at.local, at.merged))
        return STATUS_OK;
    at.local_only |= row->local_only || row->is_path || (row->item && row->item->is_path);
    if (row->type == PARAM_RECORD)
        return check_fields(row->fields, at, error);
    if (at.local_only)
        return error_set(error, STATUS_FORBIDDEN, "%s: only the local file may change this",
                         at.path);
    if (row->type == PARAM_MAP && (check_members_of(at.local, row->item, at, error) ||
                                   check_members_of(at.merged, row->item, at, error)))
        return error->code;
    return STATUS_OK;
}

static bool is_ipv4_port(const char *text, const char *characters) {
    text = strstr(text, "://");
    if (!text)
        return false;
    text += strlen("://");
    return isdigit((unsigned char)*text) && text[strspn(text, characters)] == '\0';
}

static bool port_matches(const char *port, const char *pattern) {
    /* fnmatch would take the brackets of an IPv6 address for a character class. */
    if (strchr(pattern, '[') && strchr(pattern, ':'))
        return text_equal(pattern, port);
    /* 10.0.4.* must not match the name 10.0.4.example.com, which may stand for any host. */
    if (is_ipv4_port(pattern, IPV4_CHARACTERS "*?") && !is_ipv4_port(port, IPV4_CHARACTERS))
        return false;
    return fnmatch(pattern, port, FNM_PATHNAME | FNM_PERIOD) == 0;
}

bool rights_allow_port(const struct value *local, const char *port) {
    const struct value *patterns = document_get(local, "remote", "ports");
    if (strstr(port, ".."))
        return false;
    for (size_t i = 0; i < value_count(patterns); i++) {
        if (port_matches(port, value_at(patterns, i)->text))
            return true;
    }
    return false;
}

static enum status check_ports(const struct value *local, const struct value *merged,
                               struct error *error) {
    const struct value *readers = value_get(merged, "readers");
    for (size_t i = 0; i < readers->count; i++) {
        const char *name = readers->items[i]->key;
        const char *port = value_text(readers->items[i], "port", "");
        const struct value *own = document_get(local, "readers", name);
        bool has_own_port = text_equal(port, value_text(own, "port", NULL));
        /* On a listening port, another match gives the reader to another host. */
        bool has_own_match =
            value_equal(value_get(own, "match"), value_get(readers->items[i], "match"));
        if (!(has_own_port && has_own_match) && !rights_allow_port(local, port))
            return error_set(error, STATUS_FORBIDDEN,
                             "readers.%.64s.%s: %.200s is not among the local file's remote.ports",
                             name, has_own_port ? "match" : "port", port);
    }
    return STATUS_OK;
}

/* Such a pin would rest at the level that turns its relay on. */
static bool inverts_rule_pin(const struct value *local, const struct value *merged,
                             const char *reader) {
    const struct value *after = document_get(merged, "readers", reader);
    struct value *before = rules_config_reader_block(local, reader);
    uint64_t inverted = value_as_bits(value_get(before, "active_low"), 0) ^
                        value_as_bits(value_get(after, "active_low"), 0);
    uint64_t pulsed = value_as_bits(value_get(before, RULE_PINS_KEY), 0);
    value_free(before);
    return after && (inverted & pulsed);
}

/* A new path of something that has changed and decides when a rule's relay is on, or NULL. */
static char *find_change_to_rules(const struct value *local, const struct value *merged) {
    const struct value *rules = value_get(local, "rules");
    const struct value *new_rules = value_get(merged, "rules");
    if ((value_count(rules) || value_count(new_rules)) && !value_equal(rules, new_rules))
        return text_copy("rules");
    const struct value *lists = value_get(local, "lists");
    for (size_t i = 0; i < value_count(lists); i++) {
        const struct value *list = value_at(lists, i);
        if (rules_config_names_list(local, list->key) &&
            !value_equal(list, document_get(merged, "lists", list->key)))
            return text_format("lists.%s", list->key);
    }
    const struct value *readers = value_get(local, "readers");
    for (size_t i = 0; value_count(rules) && i < readers->count; i++)
        if (inverts_rule_pin(local, merged, readers->items[i]->key))
            return text_format("readers.%s.active_low", readers->items[i]->key);
    return NULL;
}

static enum status check_rules(const struct value *local, const struct value *merged,
                               struct error *error) {
    const char *pattern = commands_config_denial(value_get(local, "commands"), "gpio.set");
    char *path = pattern ? find_change_to_rules(local, merged) : NULL;
    if (!path)
        return STATUS_OK;
    error_set(error, STATUS_FORBIDDEN,
              "%s: only the local file may change this, since rules drive pins and gpio.set is "
              "refused by \"%s\" in commands.deny",
              path, pattern);
    free(path);
    return error->code;
}

static bool uses_tls(const struct value *text) {
    struct mqtt_url url;
    struct error malformed;
    return mqtt_url_parse(text->text, &url, &malformed) == STATUS_OK && url.tls;
}

enum status rights_check_tls(const struct value *local, const struct value *before,
                             const struct value *after, struct error *error) {
    const struct value *old_urls = document_get(before, "mqtt", "url");
    bool had_tls = false;
    for (size_t i = 0; i < value_count(old_urls); i++)
        had_tls |= uses_tls(value_at(old_urls, i));

    const struct value *urls = document_get(after, "mqtt", "url");
    for (size_t i = 0; had_tls && i < value_count(urls); i++) {
        const struct value *url = value_at(urls, i);
        if (!uses_tls(url) && !value_contains(document_get(local, "mqtt", "url"), url) &&
            !value_contains(old_urls, url))
            return error_set(
                error, STATUS_FORBIDDEN,
                "mqtt.url: only the local file may give up TLS; use mqtts:// or wss://");
    }
    return STATUS_OK;
}

enum status rights_check_enabled(const struct value *local, struct error *error) {
    if (value_as_bool(document_get(local, "remote", "enabled"), false))
        return STATUS_OK;
    return error_set(error, STATUS_FORBIDDEN, "remote.enabled is false in the local file");
}

enum status rights_check(const struct value *local, const struct value *merged,
                         struct error *error) {
    if (check_fields(document_keys, (struct value_pair){"", local, merged, false}, error) ||
        check_ports(local, merged, error) || check_rules(local, merged, error))
        return error->code;
    if (value_equal(value_get(local, "mqtt"), value_get(merged, "mqtt")))
        return STATUS_OK;
    if (!value_as_bool(document_get(local, "remote", "broker"), false))
        return error_set(error, STATUS_FORBIDDEN,
                         "mqtt: changing broker settings needs remote.broker in the local file");
    return rights_check_tls(local, local, merged, error);
}
