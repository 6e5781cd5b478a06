#include "config/identity.h"

#include "base/file.h"
#include "base/memory.h"
#include "base/random.h"
#include "base/text.h"
#include "config/json.h"
#include "mqtt/certificate.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define SYSTEM_STATE_DIR "/var/lib/rfid2mqtt"
#define IDENTITY_FILE "%s/identity.json"
#define IDENTITY_FORMAT 1
#define MAX_IDENTITY_BYTES 4096

static const char *absolute_variable(const char *name) {
    const char *path = getenv(name);
    return path && *path == '/' ? path : NULL;
}

char *identity_default_state_dir(void) {
    const char *from_systemd = absolute_variable("STATE_DIRECTORY");
    if (from_systemd)
        return memory_copy(from_systemd, strcspn(from_systemd, ":"));
    const char *state_home = absolute_variable("XDG_STATE_HOME");
    if (state_home)
        return text_format("%s/rfid2mqtt", state_home);
    /* A container's user may have HOME=/. */
    const char *home = absolute_variable("HOME");
    if (geteuid() == 0 || !home || text_equal(home, "/"))
        return text_copy(SYSTEM_STATE_DIR);
    return text_format("%s/.local/state/rfid2mqtt", home);
}

char *identity_state_dir(const struct value *document) {
    const char *configured = value_text(value_get(document, "gateway"), "state_dir", NULL);
    return configured ? text_copy(configured) : identity_default_state_dir();
}

/* Leaves `*id` NULL if the certificate has no common name. */
static enum status read_common_name(const struct value *cert_file, char **id, struct error *error) {
    struct mqtt_certificate certificate;
    if (mqtt_certificate_read(cert_file->text, &certificate, error)) {
        error->code = STATUS_INVALID_ARGUMENT;
        error->line = cert_file->line;
        return error_prefix(error, "mqtt.tls.cert_file");
    }
    if (!*certificate.common_name)
        return STATUS_OK;
    if (!text_is_name(certificate.common_name))
        return error_at(
            error, cert_file->line,
            "mqtt.tls.cert_file: the common name \"%s\" cannot name a gateway (letters, "
            "digits, '-', '_' and '.'); set gateway.id",
            certificate.common_name);
    *id = text_copy(certificate.common_name);
    return STATUS_OK;
}

static enum status read_kept_id(const char *path, char **id, struct error *error) {
    struct buffer text = {0};
    enum status status = file_read(path, MAX_IDENTITY_BYTES, &text, error);
    struct value *kept = status ? NULL : json_parse_document(buffer_bytes(&text), error);
    const char *name = value_text(kept, "id", "");
    if (text_is_name(name))
        *id = text_copy(name);
    else if (status == STATUS_OK)
        status =
            error_at(error, 0, "%s is damaged; set gateway.id, or remove it for a new id", path);
    value_free(kept);
    buffer_free(&text);
    return status;
}

enum status identity_find(const struct value *document, char **id, struct error *error) {
    *id = text_copy(value_text(value_get(document, "gateway"), "id", NULL));
    const struct value *tls = value_get(value_get(document, "mqtt"), "tls");
    const struct value *cert_file = value_get(tls, "cert_file");
    if (!*id && value_is(cert_file, VALUE_TEXT) && read_common_name(cert_file, id, error))
        return error->code;
    if (*id)
        return STATUS_OK;
    char *state_dir = identity_state_dir(document);
    char *path = text_format(IDENTITY_FILE, state_dir);
    enum status status = read_kept_id(path, id, error);
    free(path);
    free(state_dir);
    return status;
}

enum status identity_create(const char *state_dir, char **id, struct error *error) {
    char digits[13];
    random_hex(digits, sizeof digits);
    *id = text_format("gw-%s", digits);

    struct buffer text = {0};
    buffer_printf(&text, "{\"format\":%d,\"id\":\"%s\"}\n", IDENTITY_FORMAT, *id);
    char *path = text_format(IDENTITY_FILE, state_dir);
    enum status status = file_replace(path, buffer_bytes(&text), error);
    free(path);
    buffer_free(&text);
    return status;
}
