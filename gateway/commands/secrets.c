#include "gateway/commands/secrets.h"

#include "base/random.h"
#include "base/text.h"
#include "base/value_pack.h"

#include <openssl/evp.h>
#include <string.h>

#define NONCE_BYTES 12
#define TAG_BYTES 16

static bool has_plain_secrets(const struct checked_request *request) {
    for (size_t i = 0; i < value_count(request->args); i++) {
        if (text_equal(value_as_text(value_at(request->args, i), NULL), "reserved"))
            return true;
    }
    return request->guards & GUARD_RAW;
}

static void hide_bytes(struct value *value) {
    static const char *const public_keys[] = {"epc", "tid", "code", NULL};
    for (const char *const *key = public_keys; *key; key++) {
        if (text_equal(value->key, *key))
            return;
    }
    if (value->type == VALUE_BYTES)
        value_replace(value, value_new_text(HIDDEN_SECRET));
    for (size_t i = 0; value->type >= VALUE_LIST && i < value->count; i++)
        hide_bytes(value->items[i]);
}

static struct value *hidden_copy(const struct checked_request *request, const struct param *table,
                                 const struct value *record) {
    struct value *copy = value_copy(record);
    if (table)
        param_hide_secrets(table, copy);
    if (has_plain_secrets(request))
        hide_bytes(copy);
    return copy;
}

struct value *secrets_hide_in_args(const struct checked_request *request) {
    return hidden_copy(request, request->operation->args, request->args);
}

struct value *secrets_hide_in_result(const struct checked_request *request,
                                     const struct value *result) {
    return hidden_copy(request, request->operation->results, result);
}

static void fill_randomly(uint8_t *out, size_t size) {
    for (size_t i = 0; i < size; i += sizeof(uint32_t)) {
        uint32_t word = (uint32_t)random_u64();
        memcpy(out + i, &word, sizeof word);
    }
}

void seal_init(struct seal *seal) {
    fill_randomly(seal->key, sizeof seal->key);
}

/* AES-256-GCM in place, over: nonce | tag | text */
static bool run_cipher(const struct seal *seal, struct buffer *box, bool encrypt) {
    uint8_t *tag = box->data + NONCE_BYTES;
    uint8_t *text = tag + TAG_BYTES;
    int size = (int)box->size - NONCE_BYTES - TAG_BYTES;
    EVP_CIPHER_CTX *cipher = EVP_CIPHER_CTX_new();
    bool done = cipher &&
                EVP_CipherInit_ex(cipher, EVP_aes_256_gcm(), NULL, seal->key, box->data, encrypt) &&
                (encrypt || EVP_CIPHER_CTX_ctrl(cipher, EVP_CTRL_GCM_SET_TAG, TAG_BYTES, tag)) &&
                EVP_CipherUpdate(cipher, text, &size, text, size) &&
                EVP_CipherFinal_ex(cipher, text, &size) &&
                (!encrypt || EVP_CIPHER_CTX_ctrl(cipher, EVP_CTRL_GCM_GET_TAG, TAG_BYTES, tag));
    EVP_CIPHER_CTX_free(cipher);
    return done;
}

void seal_close(const struct seal *seal, const struct value *value, struct buffer *out) {
    uint8_t head[NONCE_BYTES + TAG_BYTES] = {0};
    fill_randomly(head, NONCE_BYTES);
    struct buffer box = {0};
    buffer_add(&box, head, sizeof head);
    value_pack(value, &box);
    if (run_cipher(seal, &box, true))
        buffer_add_bytes(out, buffer_bytes(&box));
    buffer_free(&box);
}

struct value *seal_open(const struct seal *seal, struct bytes sealed) {
    if (sealed.size <= NONCE_BYTES + TAG_BYTES)
        return NULL;
    struct buffer box = {0};
    buffer_add_bytes(&box, sealed);
    struct cursor cursor = cursor_over(buffer_bytes(&box));
    cursor_take(&cursor, NONCE_BYTES + TAG_BYTES);
    struct value *value = run_cipher(seal, &box, false) ? value_unpack(&cursor) : NULL;
    buffer_free(&box);
    return value;
}
