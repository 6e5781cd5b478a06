/* Keeping the passwords and keys of a command out of events and off the disk. */
#pragma once

#include "readers/worker/catalog.h"

/* Copies with each secret hidden: what the operation's table marks, and the bytes of `raw` and of
 * the reserved bank, where passwords pass as plain data. */
struct value *secrets_hide_in_args(const struct checked_request *request);
struct value *secrets_hide_in_result(const struct checked_request *request,
                                     const struct value *result);

/* A key that exists only in this process. A hash would not do: a tag's password has 32 bits, so
 * anything that can confirm a guess gives it away. */
struct seal {
    uint8_t key[32];
};

void seal_init(struct seal *seal);
/* Adds the value, encrypted; or nothing, if that fails. */
void seal_encrypt(const struct seal *seal, const struct value *value, struct buffer *out);
/* NULL for what another process sealed. */
struct value *seal_decrypt(const struct seal *seal, struct bytes sealed);
