#include "gateway/daemon/credential_store.h"

#include "base/file.h"
#include "base/json_writer.h"
#include "base/text.h"
#include "config/credentials.h"

#include <dirent.h>
#include <fnmatch.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* Sees that a certificate, which may be NULL, has its file, and adds the path to `paths`. */
static enum status write_certificate(const char *state_dir, const struct value *certificate,
                                     struct value *paths, struct error *error) {
    if (!certificate)
        return STATUS_OK;
    char *path = credentials_certificate_path(state_dir, certificate);
    char *text = text_format("%s%s", value_text(certificate, "chain", ""),
                             value_text(certificate, "key", ""));
    struct buffer found = {0};
    bool is_there = file_read(path, strlen(text), &found, error) == STATUS_OK &&
                    bytes_equal(buffer_bytes(&found), bytes_of_text(text));
    enum status status = is_there ? STATUS_OK : file_replace(path, bytes_of_text(text), error);
    value_append(paths, value_new_text(path));
    buffer_free(&found);
    free(text);
    free(path);
    return status;
}

static enum status write_certificates(const char *state_dir, const struct value *stored,
                                      struct value *paths, struct error *error) {
    const struct value *candidate = value_get(stored, "candidate");
    if (write_certificate(state_dir, value_get(stored, CREDENTIAL_CERTIFICATE), paths, error))
        return error->code;
    return write_certificate(state_dir, value_get(candidate, CREDENTIAL_CERTIFICATE), paths, error);
}

/* A key that is no longer in use is not left lying about, nor is a write that a crash cut short. */
static void remove_certificates_except(const char *state_dir, const struct value *paths) {
    DIR *folder = opendir(state_dir);
    for (const struct dirent *entry; folder && (entry = readdir(folder));) {
        char *text = text_format("%s/%s", state_dir, entry->d_name);
        struct value *path = value_new_text(text);
        if (fnmatch(CERTIFICATE_FILE_PATTERN "*", entry->d_name, 0) == 0 &&
            !value_contains(paths, path))
            unlink(text);
        value_free(path);
        free(text);
    }
    if (folder)
        closedir(folder);
}

void credential_store_open(struct credential_store *store, struct state_dir *dir) {
    *store = (struct credential_store){0};
    small_file_open(&store->file, dir, STATE_CREDENTIALS);
    struct error error;
    if (credentials_load(state_dir_path(dir), &store->stored, &error)) {
        log_error("%s; the configured credentials are used", error.message);
        small_file_set_aside(&store->file);
    }
    credential_store_check(store);
}

void credential_store_close(struct credential_store *store) {
    small_file_close(&store->file);
    value_free(store->stored);
}

enum status credential_store_save(struct credential_store *store, struct value *next,
                                  struct error *error) {
    const char *state_dir = state_dir_path(store->file.dir);
    struct buffer text = {0};
    json_write_value(&text, next);
    struct value *paths = value_new_list();
    bool has_failed = state_dir_prepare(store->file.dir, error) ||
                      write_certificates(state_dir, next, paths, error) ||
                      small_file_replace(&store->file, buffer_bytes(&text), error);
    if (has_failed) {
        value_free(next);
    } else {
        value_replace(store->stored, next);
        remove_certificates_except(state_dir, paths);
    }
    value_free(paths);
    buffer_free(&text);
    return has_failed ? error_prefix(error, "the credentials cannot be kept") : STATUS_OK;
}

void credential_store_check(struct credential_store *store) {
    small_file_check(&store->file);
    struct value *paths = value_new_list();
    struct error error;
    if (write_certificates(state_dir_path(store->file.dir), store->stored, paths, &error))
        log_latched(&store->latch, LOG_LEVEL_ERROR, "%s", error.message);
    value_free(paths);
}
