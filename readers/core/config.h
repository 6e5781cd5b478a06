/* One reader's block of the configuration. */
#pragma once

#include "readers/core/gen2.h"
#include "readers/core/match.h"
#include "readers/core/report.h"

#define MAX_READERS 1024
#define MAX_PINS 8
/* A key that the gateway adds to a reader's block: by rule's name, the pin that it pulses. */
#define RULE_PINS_KEY "rule_pins"

struct driver;

enum inventory_mode {
    MODE_AUTO,
    MODE_POLL,
    MODE_STREAM,
    MODE_BUFFER,
    MODE_OFF,
};

enum output_role {
    OUTPUT_NONE,
    OUTPUT_READING,
    OUTPUT_TAG,
    OUTPUT_FAULT,
};

/* Memory to read along with each tag. No words: none. */
struct read_along {
    enum tag_bank bank;
    unsigned word;
    unsigned words;
    uint32_t password;
};

/* What a driver is asked to take inventory of. */
struct inventory_plan {
    enum inventory_mode mode; /* a driver sees only poll, stream or buffer */
    enum air_protocol protocol;
    bool tid;
    struct tag_mask select;
    struct read_along read;
};

struct trigger_config {
    int pin; /* 0: no trigger */
    bool active_high;
    int debounce_ms;
    int hold_ms;
    int duration_ms; /* 0: a pass follows the level */
};

struct reader_config {
    struct value *block; /* owns what the pointers below point to */
    char *name;
    const struct driver *driver; /* NULL: detect it */
    const char *port;
    struct caller_match match;
    struct bytes heartbeat; /* empty for none */
    int baud;               /* 0: the factory rate, then the others */
    int address;            /* or NO_ADDRESS */
    bool rts;
    bool has_rssi_offset;
    int rssi_offset_db;
    int64_t antenna_quiet_ms; /* 0: no antenna is called quiet */
    struct inventory_plan inventory;
    struct trigger_config trigger;
    unsigned inputs;                        /* that give events with no trigger; bit 1 is pin 1 */
    enum output_role outputs[MAX_PINS + 1]; /* by pin */
    unsigned active_low;                    /* the outputs that are on when low; bit 1 is pin 1 */
    unsigned rule_pins;                     /* the outputs that rules pulse */
    const struct value *settings;           /* may be NULL */
    const struct value *options;            /* the driver's own keys; may be NULL */
};

extern const struct param reader_keys[];
extern const struct choice inventory_mode_choices[];
extern const struct choice protocol_choices[];
extern const struct choice level_choices[]; /* low 0, high 1 */
extern const struct choice output_role_choices[];

/* Copies a block that has passed reader_keys; other keys but RULE_PINS_KEY are dropped. With a
 * `driver` it also checks the block against what that driver can do. Errors carry key path and
 * line. */
struct reader_config *reader_config_new(const char *name, const struct value *block,
                                        const struct driver *driver, struct error *error);
void reader_config_free(struct reader_config *config);
/* A new list of texts: what is valid in the block, and will not do what its author expects. Each
 * starts with its key's path. With no `driver`, only what holds for every driver is listed. */
struct value *reader_config_warnings(const struct reader_config *config,
                                     const struct driver *driver);
/* A new text if this output of the reader is on when low and `active_low` lacks it; else NULL. */
char *reader_config_output_warning(const struct reader_config *config, const struct driver *driver,
                                   int pin);
/* NULL where nothing in the configuration rules a stream out. */
const char *reader_config_reason_against_streaming(const struct reader_config *config,
                                                   const struct driver *driver,
                                                   const struct value *settings, bool shares_bus);
/* The plan that a driver gets, with `auto` and `off` turned into a mode that it has. The error says
 * why the configured one cannot be had. */
enum status reader_config_plan(const struct reader_config *config, const struct driver *driver,
                               const struct value *settings, bool shares_bus,
                               struct inventory_plan *plan, struct error *error);
