#include "gateway/cli/overlay_file.h"

#include "base/file.h"
#include "base/json_writer.h"
#include "base/log.h"
#include "base/text.h"
#include "config/json.h"
#include "gateway/remote/proposal.h"

/* No block of the configuration is named "config" or "revision", so either marks a message. */
static const struct value *find_overlay(const struct value *document, struct error *error) {
    if (!value_is(document, VALUE_RECORD)) {
        error_at(error, document->line, "an overlay must be a JSON object: {...}");
        return NULL;
    }
    const struct value *config = value_get(document, "config");
    const struct value *revision = value_get(document, "revision");
    if (!config && !revision)
        return document;
    if (value_is(config, VALUE_RECORD) && document->count == (revision ? 2 : 1))
        return config;
    error_at(error, (config ? config : revision)->line,
             "give the bare overlay, such as {\"reports\": {...}}, or else {\"revision\": ..., "
             "\"config\": {...}} with no other key");
    return NULL;
}

struct value *overlay_file_read(const char *path, const char *revision, struct error *error) {
    struct buffer text = {0};
    if (file_read(path, JSON_MAX_DOCUMENT_BYTES, &text, error)) {
        buffer_free(&text);
        return NULL;
    }
    struct value *document = json_parse_document(buffer_bytes(&text), error);
    buffer_free(&text);
    const struct value *overlay = document ? find_overlay(document, error) : NULL;
    if (!overlay) {
        if (error->line > 0)
            error_prefix(error, "%s:%d", path, error->line);
        else
            error_prefix(error, "%s", path);
        value_free(document);
        return NULL;
    }
    if (value_get(document, "revision"))
        log_info("the revision in %s is not used, since a gateway tries each only once", path);
    struct value *message = value_new_record();
    value_put_text(message, "revision", revision);
    value_put(message, "config", value_copy(overlay));
    value_free(document);

    size_t size = json_size(message);
    if (size <= MAX_DESIRED_BYTES)
        return message;
    error_at(error, 0, "%s: the message would have %zu bytes, and gateways take at most 256 KiB",
             path, size);
    value_free(message);
    return NULL;
}
