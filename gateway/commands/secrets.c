#include "gateway/commands/secrets.h"

#include "base/random.h"
#include "base/text.h"
#include "base/value_pack.h"

#include <openssl/evp.h>
#include <string.h>

#define NONCE_BYTES 12
#define MAC_BYTES 16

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

/* AES-256-GCM in place, over: nonce | MAC | text */
static bool run_cipher(const struct seal *seal, struct buffer *sealed_bytes, bool encrypt) {
    uint8_t *mac = sealed_bytes->data + NONCE_BYTES;
    uint8_t *text = mac + MAC_BYTES;
    int size = (int)sealed_bytes->size - NONCE_BYTES - MAC_BYTES;
    EVP_CIPHER_CTX *cipher = EVP_CIPHER_CTX_new();
    bool done = cipher &&
                EVP_CipherInit_ex(cipher, EVP_aes_256_gcm(), NULL, seal->key, sealed_bytes->data,
                                  encrypt) &&
                (encrypt || EVP_CIPHER_CTX_ctrl(cipher, EVP_CTRL_GCM_SET_TAG, MAC_BYTES, mac)) &&
                EVP_CipherUpdate(cipher, text, &size, text, size) &&
                EVP_CipherFinal_ex(cipher, text, &size) &&
                (!encrypt || EVP_CIPHER_CTX_ctrl(cipher, EVP_CTRL_GCM_GET_TAG, MAC_BYTES, mac));
    EVP_CIPHER_CTX_free(cipher);
    return done;
}

void seal_encrypt(const struct seal *seal, const struct value *value, struct buffer *out) {
    uint8_t head[NONCE_BYTES + MAC_BYTES] = {0};
    fill_randomly(head, NONCE_BYTES);
    struct buffer sealed_bytes = {0};
    buffer_add(&sealed_bytes, head, sizeof head);
    value_pack(value, &sealed_bytes);
    if (run_cipher(seal, &sealed_bytes, true))
        buffer_add_bytes(out, buffer_bytes(&sealed_bytes));
    buffer_free(&sealed_bytes);
}

struct value *seal_decrypt(const struct seal *seal, struct bytes sealed) {
    if (sealed.size <= NONCE_BYTES + MAC_BYTES)
        return NULL;
    struct buffer sealed_bytes = {0};
    buffer_add_bytes(&sealed_bytes, sealed);
    struct cursor cursor = cursor_over(buffer_bytes(&sealed_bytes));
    cursor_take(&cursor, NONCE_BYTES + MAC_BYTES);
    struct value *value = run_cipher(seal, &sealed_bytes, false) ? value_unpack(&cursor) : NULL;
    buffer_free(&sealed_bytes);
    return value;
}
