/* credentials.json, as config/credentials.h describes it, and the certificate files that follow
 * from it. One thread at a time. */
#pragma once

#include "base/log.h"
#include "base/value.h"
#include "gateway/state/small_file.h"

struct credential_store {
    struct small_file file;
    struct value *stored; /* what is on disk */
    struct log_latch latch;
};

/* A damaged file is set aside. */
void credential_store_open(struct credential_store *store, struct state_dir *dir);
void credential_store_close(struct credential_store *store);
/* Takes over `next`. Atomic: after an error or a crash, `stored` and the disk are as they were. */
enum status credential_store_save(struct credential_store *store, struct value *next,
                                  struct error *error);
/* Call now and then: writes again what has been removed or changed. */
void credential_store_check(struct credential_store *store);
