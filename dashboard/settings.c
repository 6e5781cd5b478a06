#include "dashboard/settings.h"

#include "base/file.h"
#include "base/random.h"
#include "base/text.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#define MAX_FILE_BYTES 262144
#define MIN_TOKEN_LENGTH 8
#define MAX_TOKEN_LENGTH 512
#define GENERATED_TOKEN_LENGTH 32
#define DIGITS "0123456789"
#define HOST_CHARACTERS DIGITS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ-_."

bool authority_parse(const char *text, struct authority *authority) {
    *authority = (struct authority){.port = -1};
    bool bracketed = *text == '[';
    const char *host = text + bracketed;
    size_t length = strspn(host, bracketed ? HOST_CHARACTERS ":" : HOST_CHARACTERS);
    const char *rest = host + length;
    if (!length || length >= sizeof authority->host || (bracketed && *rest++ != ']'))
        return false;
    memcpy(authority->host, host, length);
    if (*rest != ':')
        return !*rest;
    size_t digits = strspn(++rest, DIGITS);
    if (!digits || digits > 5 || rest[digits])
        return false;
    authority->port = (int)strtol(rest, NULL, 10);
    return authority->port <= UINT16_MAX;
}

static enum status load_listen(struct dashboard_settings *settings, const char *text,
                               struct error *error) {
    if (authority_parse(text, &settings->listen) && settings->listen.port >= 0)
        return STATUS_OK;
    return error_set(error, STATUS_INVALID_ARGUMENT,
                     "--listen must be ADDR:PORT, such as %s, 0.0.0.0:8080 or [::1]:8080",
                     DEFAULT_LISTEN);
}

static enum status load_hosts(struct dashboard_settings *settings, const struct value *lists,
                              struct error *error) {
    for (size_t i = 0; i < value_count(lists); i++) {
        char *list = text_copy(value_as_text(value_at(lists, i), ""));
        char *rest = list;
        for (const char *name; (name = strtok_r(rest, ", ", &rest));)
            value_append(settings->allowed_hosts, value_new_text(name));
        free(list);
    }
    for (size_t i = 0; i < settings->allowed_hosts->count; i++) {
        const char *name = settings->allowed_hosts->items[i]->text;
        if (!authority_parse(name, &(struct authority){0}))
            return error_set(error, STATUS_INVALID_ARGUMENT,
                             "--allow-host takes names such as rfid.example.com, not \"%s\"", name);
    }
    return STATUS_OK;
}

/* Without the white space at its end. */
static enum status read_text(const char *flag, const char *path, char **text, struct error *error) {
    struct buffer content = {0};
    enum status status = file_read(path, MAX_FILE_BYTES, &content, error);
    while (content.size && isspace(content.data[content.size - 1]))
        content.size--;
    *text = text_copy(buffer_text(&content));
    buffer_free(&content);
    return status ? error_prefix(error, "%s", flag) : STATUS_OK;
}

static enum status check_token(const char *token, struct error *error) {
    size_t length = 0;
    while (token[length] > ' ' && token[length] <= '~')
        length++;
    if (!token[length] && length >= MIN_TOKEN_LENGTH && length <= MAX_TOKEN_LENGTH)
        return STATUS_OK;
    return error_set(error, STATUS_INVALID_ARGUMENT,
                     "the token must be %d to %d ASCII characters with no space; "
                     "`openssl rand -hex 16` makes one",
                     MIN_TOKEN_LENGTH, MAX_TOKEN_LENGTH);
}

static enum status load_token(struct dashboard_settings *settings, const char *path,
                              struct error *error) {
    const char *variable = getenv(TOKEN_VARIABLE);
    if (path) {
        if (read_text("--token-file", path, &settings->token, error))
            return error->code;
    } else if (variable && *variable) {
        settings->token = text_copy(variable);
    } else {
        char token[GENERATED_TOKEN_LENGTH + 1];
        random_hex(token, sizeof token);
        settings->token = text_copy(token);
        settings->token_is_generated = true;
    }
    return check_token(settings->token, error);
}

static enum status load_tls(struct dashboard_settings *settings, const struct value *options,
                            struct error *error) {
    const char *chain = value_text(options, "tls-cert", NULL);
    const char *key = value_text(options, "tls-key", chain);
    if (!chain)
        return key ? error_set(error, STATUS_INVALID_ARGUMENT, "--tls-key needs --tls-cert")
                   : STATUS_OK;
    if (read_text("--tls-cert", chain, &settings->tls_chain, error))
        return error->code;
    return read_text("--tls-key", key, &settings->tls_key, error);
}

enum status settings_load(struct dashboard_settings *settings, const struct value *options,
                          const struct source *source, struct error *error) {
    *settings = (struct dashboard_settings){
        .allowed_hosts = value_new_list(),
        .read_only = value_bool(options, "read-only", false),
    };
    if (load_listen(settings, value_text(options, "listen", DEFAULT_LISTEN), error) ||
        load_hosts(settings, value_get(options, "allow-host"), error) ||
        load_token(settings, value_text(options, "token-file", NULL), error) ||
        load_tls(settings, options, error))
        return error->code;
    if (client_config_from_source(source, &settings->client, error))
        return error->code;
    client_config_allow_large_payloads(&settings->client);
    return STATUS_OK;
}

void settings_free(struct dashboard_settings *settings) {
    client_config_free(&settings->client);
    value_free(settings->allowed_hosts);
    free(settings->token);
    free(settings->tls_chain);
    free(settings->tls_key);
}
