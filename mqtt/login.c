#include "mqtt/login.h"

#include "base/clock.h"
#include "base/file.h"
#include "base/text.h"
#include "mqtt/topic.h"

#include <inttypes.h>
#include <openssl/hmac.h>
#include <openssl/sha.h>
#include <stdlib.h>
#include <string.h>

#define MAX_SECRET_BYTES 65535
#define MAX_KEY_DIGITS 256

/* The size of the decoded key, or 0. */
static size_t decode_key(const char *key, uint8_t out[MAX_KEY_DIGITS]) {
    size_t digits = strlen(key);
    size_t padding = digits - strcspn(key, "=");
    if (digits == 0 || digits > MAX_KEY_DIGITS || padding > 2)
        return 0;
    int size = EVP_DecodeBlock(out, (const uint8_t *)key, (int)digits);
    return size > (int)padding ? (size_t)size - padding : 0;
}

bool mqtt_is_shared_access_key(const char *key) {
    uint8_t secret[MAX_KEY_DIGITS];
    return decode_key(key, secret) > 0;
}

char *mqtt_sas_token(const char *resource, const char *key, int64_t expiry_s) {
    uint8_t secret[MAX_KEY_DIGITS];
    size_t secret_size = decode_key(key, secret);
    if (secret_size == 0)
        return NULL;
    struct buffer encoded = {0};
    mqtt_percent_encode(&encoded, resource);
    char *claim = text_format("%s\n%" PRId64, buffer_text(&encoded), expiry_s);
    uint8_t digest[SHA256_DIGEST_LENGTH] = {0};
    HMAC(EVP_sha256(), secret, (int)secret_size, (const uint8_t *)claim, strlen(claim), digest,
         NULL);
    uint8_t signature[2 * sizeof digest];
    EVP_EncodeBlock(signature, digest, sizeof digest);

    buffer_add_text(&encoded, "&sig=");
    mqtt_percent_encode(&encoded, (const char *)signature);
    char *token =
        text_format("SharedAccessSignature sr=%s&se=%" PRId64, buffer_text(&encoded), expiry_s);
    free(claim);
    buffer_free(&encoded);
    return token;
}

static bool is_line_end(uint8_t byte) {
    return byte == '\r' || byte == '\n';
}

/* The secret given as text, or else in the file under `file_key`, without what editors add. */
static enum status read_secret(const struct mqtt_config *config, const char *text, const char *path,
                               const char *file_key, char **secret, struct error *error) {
    if (!path) {
        *secret = text_copy(text);
        return STATUS_OK;
    }
    struct buffer content = {0};
    enum status status = file_read(path, MAX_SECRET_BYTES, &content, error);
    if (bytes_start_with(buffer_bytes(&content), BYTES(0xEF, 0xBB, 0xBF)))
        buffer_drop_front(&content, 3);
    while (content.size > 0 && is_line_end(content.data[content.size - 1]))
        content.size--;
    if (status == STATUS_OK && (content.size == 0 || memchr(content.data, 0, content.size)))
        status = error_set(error, STATUS_INVALID_ARGUMENT, "%s is empty or not UTF-8 text", path);
    if (status == STATUS_OK)
        *secret = text_copy(buffer_text(&content));
    buffer_free(&content);
    return status == STATUS_OK ? STATUS_OK : mqtt_config_locate_error(config, file_key, error);
}

enum status mqtt_login_read_password(const struct mqtt_config *config, char **password,
                                     struct error *error) {
    return read_secret(config, config->password, config->password_file, "password_file", password,
                       error);
}

static enum status log_in_to_iot_hub(const struct mqtt_config *config, const char *host,
                                     const char *device, struct mqtt_login *login,
                                     struct error *error) {
    if (!login->username)
        login->username = text_format("%s/%s/?api-version=2021-04-12", host, device);
    char *key = NULL;
    if (read_secret(config, config->shared_access_key, config->shared_access_key_file,
                    "shared_access_key_file", &key, error) != STATUS_OK)
        return error->code;
    if (!key)
        return STATUS_OK;
    struct stamp now = clock_now();
    char *resource = text_format("%s/devices/%s", host, device);
    int64_t expiry_s = (now.wall_ms + 999) / 1000 + config->token_lifetime_s;
    login->password = mqtt_sas_token(resource, key, expiry_s);
    /* At four fifths of its life, which also allows for a clock that is a little behind. */
    login->renew_at_ms = now.mono_ms + (int64_t)config->token_lifetime_s * 800;
    free(resource);
    free(key);
    if (login->password)
        return STATUS_OK;
    error_set(error, STATUS_INVALID_ARGUMENT, "the key is not base64");
    return mqtt_config_locate_error(config, "shared_access_key_file", error);
}

enum status mqtt_login_make(const struct mqtt_config *config, const struct mqtt_url *url,
                            const char *device, struct mqtt_login *login, struct error *error) {
    const struct mqtt_tls_config *tls = &config->tls;
    *login = (struct mqtt_login){.username = text_copy(config->username), .renew_at_ms = NEVER};
    if (mqtt_login_read_password(config, &login->password, error) != STATUS_OK ||
        read_secret(config, tls->key_password ? tls->key_password : "", tls->key_password_file,
                    "tls.key_password_file", &login->key_password, error) != STATUS_OK)
        return error->code;

    enum mqtt_login_kind kind = config->profile->login;
    if (kind == MQTT_LOGIN_IOT_HUB)
        return log_in_to_iot_hub(config, url->host, device, login, error);
    if (kind == MQTT_LOGIN_NAMED_CERTIFICATE && !login->username)
        login->username = text_copy(device);
    if (kind == MQTT_LOGIN_ACCESS_TOKEN && !login->username) {
        login->username = login->password;
        login->password = NULL;
    }
    return STATUS_OK;
}

void mqtt_login_free(struct mqtt_login *login) {
    free(login->username);
    free(login->password);
    free(login->key_password);
    *login = (struct mqtt_login){0};
}
