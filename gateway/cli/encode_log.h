/* The CSV file in which `rfid2mqtt encode` records each EPC that it gives out, and from which it
 * resumes. A row is on disk when the call that adds it returns. */
#pragma once

#include "gateway/cli/encode_epc.h"
#include "gateway/cli/text_index.h"

enum encode_state {
    ENTRY_RESERVED, /* the tag may be in any state between blank and finished */
    ENTRY_FAILED,   /* the same, after an error */
    ENTRY_DONE,
    ENTRY_VOID, /* the EPC is given to no tag, and the tag is free to get another */
};

/* One EPC, as its last row leaves it. */
struct encode_entry {
    char *epc;
    char *old_epc;
    char *tid;
    enum encode_state state;
    int64_t last_row;
    struct encode_entry *next;
    struct encode_entry *next_unfinished;
    /* The station's own, and not stored. */
    int64_t retry_at_ms;
    int64_t retry_wait_ms;
};

struct encode_log;

/* Makes or reads the file, and locks it until it is closed. */
struct encode_log *encode_log_open(const char *path, struct error *error);
/* Only reads such a file's content; nothing can be added. Errors have their line. */
struct encode_log *encode_log_parse(struct bytes file, struct error *error);
void encode_log_close(struct encode_log *log);

/* The first of each list, or NULL. */
const struct encode_entry *encode_log_entries(const struct encode_log *log);
const struct encode_entry *encode_log_unfinished(const struct encode_log *log);
/* By the EPC's identity. */
const struct encode_entry *encode_log_find_epc(const struct encode_log *log, const char *epc);
/* Never one that is void. */
struct encode_entry *encode_log_find_tid(const struct encode_log *log, const char *tid);

/* For an EPC and a TID that neither of those finds. After STATUS_IO, add nothing more. */
struct encode_entry *encode_log_reserve(struct encode_log *log, const char *epc,
                                        const char *old_epc, const char *tid, struct error *error);
/* `cause` may be NULL. */
enum status encode_log_update(struct encode_log *log, struct encode_entry *entry,
                              enum encode_state state, const struct error *cause,
                              struct error *error);
