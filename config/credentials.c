#include "config/credentials.h"

#include "base/file.h"
#include "base/hash.h"
#include "base/text.h"
#include "config/json.h"
#include "mqtt/certificate.h"
#include "mqtt/login.h"

#include <inttypes.h>
#include <openssl/sha.h>
#include <stdlib.h>

#define CREDENTIALS_FORMAT 1
#define MAX_STORE_BYTES 1048576

static const struct param host = {.type = PARAM_TEXT};

static const struct param certificate_keys[] = {
    {"chain", PARAM_TEXT, .secret = true},
    {"key", PARAM_TEXT, .secret = true},
    {"replaces", PARAM_TEXT, .secret = true},
    {"since", PARAM_TEXT, .optional = true},
    {0},
};

static const struct param password_keys[] = {
    {"password", PARAM_TEXT, .secret = true},
    {"hosts", PARAM_LIST, .item = &host},
    {"replaces", PARAM_TEXT, .secret = true},
    {"since", PARAM_TEXT, .optional = true},
    {0},
};

static const struct param pair_keys[] = {
    {CREDENTIAL_CERTIFICATE, PARAM_RECORD, .fields = certificate_keys, .optional = true},
    {CREDENTIAL_PASSWORD, PARAM_RECORD, .fields = password_keys, .optional = true},
    {0},
};

static const struct param store_keys[] = {
    {"format", PARAM_INT, .min = CREDENTIALS_FORMAT, .max = CREDENTIALS_FORMAT},
    {"request_key", PARAM_TEXT, .optional = true, .secret = true},
    {.type = PARAM_INCLUDE, .fields = pair_keys},
    {"candidate", PARAM_RECORD, .fields = pair_keys, .optional = true},
    {0},
};

enum status credentials_load(const char *state_dir, struct value **stored, struct error *error) {
    char *path = text_format("%s/credentials.json", state_dir);
    struct buffer text = {0};
    enum status status = STATUS_OK;
    *stored = NULL;
    if (file_size(path) != FILE_IS_MISSING) {
        if (file_read(path, MAX_STORE_BYTES, &text, error) == STATUS_OK)
            *stored = json_parse_message(buffer_bytes(&text), MAX_STORE_BYTES, error);
        /* The table's own message could quote a part of the file. */
        if (!*stored || param_check(store_keys, *stored, "", error))
            status = *stored ? error_set(error, STATUS_INVALID_ARGUMENT,
                                         "%s is damaged, or from a later version", path)
                             : error_prefix(error, "%s is unusable", path);
    }
    if (status || !*stored) {
        value_free(*stored);
        *stored = value_new_record();
        value_put_int(*stored, "format", CREDENTIALS_FORMAT);
    }
    buffer_free(&text);
    free(path);
    return status;
}

char *credentials_certificate_path(const char *state_dir, const struct value *certificate) {
    return text_format("%s/certificate-%016" PRIx64 ".pem", state_dir,
                       hash_bytes(0, bytes_of_text(value_text(certificate, "chain", ""))));
}

char *credentials_fingerprint(const struct mqtt_config *config, const char *kind) {
    struct error unreadable;
    if (text_equal(kind, CREDENTIAL_CERTIFICATE)) {
        struct mqtt_certificate certificate = {0};
        if (config->tls.cert_file &&
            mqtt_certificate_read(config->tls.cert_file, &certificate, &unreadable))
            return NULL;
        return text_copy(certificate.fingerprint);
    }
    char *password = NULL;
    if (mqtt_login_read_password(config, &password, &unreadable))
        return NULL;
    char *login =
        text_format("%s\n%s", config->username ? config->username : "", password ? password : "");
    struct bytes text = bytes_of_text(login);
    uint8_t digest[SHA256_DIGEST_LENGTH];
    SHA256(text.data, text.size, digest);
    free(login);
    free(password);
    char hex[2 * sizeof digest + 1];
    return text_copy(bytes_to_hex((struct bytes){digest, sizeof digest}, hex, sizeof hex));
}

static bool may_go_to_hosts(const struct value *password, const struct mqtt_config *config,
                            const struct value *local) {
    struct value *hosts = mqtt_block_hosts(config->block);
    struct value *local_hosts = mqtt_block_hosts(local);
    bool may_go = true;
    for (size_t i = 0; i < hosts->count; i++)
        may_go &= value_contains(value_get(password, "hosts"), hosts->items[i]) ||
                  value_contains(local_hosts, hosts->items[i]);
    value_free(local_hosts);
    value_free(hosts);
    return may_go;
}

struct value *credentials_in_force(const struct value *stored, const struct mqtt_config *config,
                                   const struct value *local) {
    struct value *in_force = value_new_record();
    for (const struct param *row = pair_keys; row->name; row++) {
        const struct value *credential = value_get(stored, row->name);
        if (!credential)
            continue;
        /* A configured file that cannot be read has not been renewed. */
        char *configured = credentials_fingerprint(config, row->name);
        bool holds = !configured || text_equal(configured, value_text(credential, "replaces", ""));
        if (holds &&
            (!value_get(credential, "hosts") || may_go_to_hosts(credential, config, local)))
            value_put(in_force, row->name, value_copy(credential));
        free(configured);
    }
    return in_force;
}

struct mqtt_config *credentials_apply(const struct value *credentials,
                                      const struct mqtt_config *config, const char *state_dir,
                                      struct error *error) {
    struct value *block = value_copy(config->block);
    const struct value *password = value_get(credentials, CREDENTIAL_PASSWORD);
    if (password) {
        value_free(value_take(block, "password_file"));
        value_put_text(block, "password", value_text(password, "password", ""));
    }
    const struct value *certificate = value_get(credentials, CREDENTIAL_CERTIFICATE);
    if (certificate) {
        struct value *tls = value_get(block, "tls");
        if (!tls)
            tls = value_put(block, "tls", value_new_record());
        value_free(value_take(tls, "key_file"));
        value_free(value_take(tls, "key_password"));
        value_free(value_take(tls, "key_password_file"));
        char *path = credentials_certificate_path(state_dir, certificate);
        value_put_text(tls, "cert_file", path);
        free(path);
    }
    struct mqtt_config *applied = mqtt_config_new(block, error);
    value_free(block);
    return applied;
}

void credentials_use_stored(struct mqtt_config **config, const struct value *local,
                            const char *state_dir) {
    struct error unused; /* another user's state folder is closed to this one */
    struct value *stored;
    credentials_load(state_dir, &stored, &unused);
    struct value *in_force = credentials_in_force(stored, *config, local);
    struct mqtt_config *applied = credentials_apply(in_force, *config, state_dir, &unused);
    if (applied) {
        mqtt_config_free(*config);
        *config = applied;
    }
    value_free(in_force);
    value_free(stored);
}
