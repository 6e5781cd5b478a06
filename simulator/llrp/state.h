/* The state of a simulated LLRP reader, and what its files call in each other. */
#pragma once

#include "simulator/llrp/codec.h"
#include "simulator/llrp/model.h"

#define LLRP_PINS 4 /* inputs, and as many outputs */
#define LLRP_MAX_FILTERS 4
#define LLRP_MAX_AISPECS 32
#define LLRP_MAX_ACCESS_SPECS 1508
#define LLRP_MAX_OPSPECS 8
#define LLRP_SENSITIVITIES 42
#define LLRP_RECORD_BUCKETS 128

enum sim_llrp_make_id {
    LLRP_MAKE_IMPINJ,
    LLRP_MAKE_ZEBRA,
    LLRP_MAKE_PLAIN,
    LLRP_MAKE_BLUEBIRD
};

struct sim_llrp_make {
    enum sim_llrp_make_id id;
    int vendor; /* that it claims */
    int model;
    const char *firmware;
    int first_power_index;
    int power_steps;
    int least_power; /* in hundredths of a dBm */
    int power_step;
    unsigned max_rospecs;
    unsigned max_filters;
    unsigned modes; /* from 0 */
    bool is_state_aware;
    bool can_block_erase;
};

/* The model's options, with the make's defaults filled in. */
struct sim_llrp_options {
    const struct sim_llrp_make *make;
    bool is_etsi;
    int first_power_index;
    int hop_table;
    bool takes_any_hop_table;
    int refuse;
    int error_on;
    int slow_config_ms;
    int64_t clock_offset_us;
    bool uptime;
    bool strict_delete;
    bool empty_reports;
    bool report_before_reply;
    bool report_after_stop;
    bool epc_data;
    bool omit_unchanged;
    bool unknown_customs;
    bool join;
};

struct sim_llrp_filter {
    struct sim_mask mask;
    uint8_t target; /* of a state-aware one */
    uint8_t action;
};

/* An AntennaConfiguration. */
struct sim_llrp_antenna {
    uint32_t sensitivity;
    uint32_t hop_table;
    uint32_t channel;
    uint32_t power; /* an index */
    bool is_state_aware;
    struct sim_llrp_filter filters[LLRP_MAX_FILTERS];
    size_t filter_count;
    uint32_t mode;
    uint32_t tari;
    uint8_t session;
    uint32_t population;
    uint32_t transit_ms;
    bool has_aware_singulation;
    bool targets_b;
    bool targets_not_sl;
    uint32_t search_mode;  /* Impinj's */
    uint32_t dwell_rounds; /* Zebra's; if 0, `dwell_ms` holds */
    uint32_t dwell_ms;
};

struct sim_llrp_report_spec {
    enum sim_llrp_report_trigger trigger;
    uint32_t n;
    uint32_t content; /* enum sim_llrp_content */
};

struct sim_llrp_config {
    struct sim_llrp_antenna antennas[SIM_MAX_ANTENNAS];
    struct sim_llrp_report_spec report;
    bool reports_at_access_end;
    unsigned events; /* a bit for each enum sim_llrp_event */
    bool has_keepalive;
    uint32_t keepalive_ms;
    uint32_t link_down_threshold; /* keepalives with no answer that end the connection, or 0 */
    unsigned enabled_inputs;      /* bit 1 is port 1 */
    bool holds;
};

/* A TagReportData that is not yet sent. */
struct sim_llrp_record {
    struct sim_read read; /* with the peak RSSI */
    uint8_t epc[SIM_MAX_EPC_BYTES];
    size_t epc_size;
    uint16_t pc;
    uint16_t crc;
    uint32_t content;
    uint32_t rospec_id;
    uint32_t spec_index;
    uint32_t inventory_spec_id;
    uint32_t access_spec_id;
    uint32_t channel;
    int64_t first_seen_us;
    int64_t last_seen_us;
    unsigned count;
    struct buffer results; /* of OpSpecs, encoded */
    struct sim_llrp_record *next;
    struct sim_llrp_record *next_in_bucket;
};

/* In the order of their first reads. It starts zeroed. */
struct sim_llrp_records {
    struct sim_llrp_record *first;
    struct sim_llrp_record *last;
    size_t count;
    struct sim_llrp_record *buckets[LLRP_RECORD_BUCKETS]; /* by a hash of the EPC */
};

struct sim_llrp_rospec {
    struct sim_llrp_node *message; /* that added it */
    const struct sim_llrp_node *node;
    uint32_t id;
    enum sim_llrp_rospec_state state;
    bool is_triggered; /* it starts as soon as no other is active */
    bool is_commanded; /* by START_ROSPEC */
    int64_t period_at_us;
    struct sim_llrp_rospec *next;
};

struct sim_llrp_access_spec {
    struct sim_llrp_node *message; /* that added it */
    const struct sim_llrp_node *node;
    uint32_t id;
    uint32_t antenna;
    uint32_t rospec_id;
    bool is_enabled;
    uint32_t runs_left; /* 0: no limit */
    bool reports_at_end;
    struct sim_llrp_records records; /* that wait for its end */
    struct sim_llrp_access_spec *next;
};

/* The active ROSpec. */
struct sim_llrp_run {
    struct sim_llrp_rospec *rospec; /* or NULL */
    struct sim_llrp_report_spec report;
    int64_t ends_at_us;
    bool is_search; /* for a tag: started by command, with a duration and a filter */
    const struct sim_llrp_node *aispec;
    uint32_t spec_index;
    uint32_t inventory_spec_id;
    int64_t aispec_ends_at_us;
    uint32_t attempts; /* on each antenna, after which it ends; or 0 */
    int antennas[SIM_MAX_ANTENNAS];
    size_t antenna_count;
    size_t turn; /* counts the antennas' turns */
};

struct sim_llrp {
    struct sim_llrp_options options;
    struct sim_llrp_config saved; /* what it boots with */
    struct sim_llrp_config config;
    /* The configuration, overlaid by the last AISpec that ran on each antenna. */
    struct sim_llrp_antenna in_use[SIM_MAX_ANTENNAS];
    uint32_t config_changes;
    bool has_booted;
    int64_t booted_us;
    int64_t booted_utc_us;
    uint32_t last_message_id;

    struct sim_llrp_rospec *rospecs;
    struct sim_llrp_access_spec *access_specs;
    struct sim_llrp_run run;

    struct sim_llrp_records gathered; /* until the report's trigger */
    struct sim_llrp_records due;      /* triggered, and held or delayed */
    size_t record_count;              /* here and in the AccessSpecs */
    bool is_report_delayed;
    bool has_overflowed;
    int64_t reads_to_drop;

    /* Of the connection. */
    struct buffer requests; /* that wait their turn */
    bool is_busy;           /* the first of them takes time */
    bool has_extensions;
    bool is_holding;
    uint32_t unanswered_keepalives;
    int64_t last_values[LLRP_TV_SPEC_INDEX + 1]; /* as reported, by type; 0: none yet */
};

/* One request. A handler returns false once it has filled in `refusal`. */
struct sim_llrp_call {
    struct sim_reader *reader;
    struct sim_llrp *llrp;
    uint32_t id;
    struct sim_llrp_node *message; /* a handler that keeps it sets this to NULL */
    struct sim_llrp_refusal *refusal;
    struct buffer reply; /* what follows the status */
};

/* options.c */
extern const struct param sim_llrp_option_keys[];
struct sim_llrp_options sim_llrp_read_options(const struct value *values);

/* requests.c */
void sim_llrp_handle(struct sim_reader *reader, const struct sim_request *request);
/* Carries out a request of an earlier host, whose reply goes nowhere. */
void sim_llrp_replay(struct sim_reader *reader, int type, struct bytes body);

/* events.c */
void sim_llrp_send(struct sim_reader *reader, int type, uint32_t id, struct bytes body);
/* The id of a message that nobody asked for. */
uint32_t sim_llrp_next_id(struct sim_llrp *llrp);
/* A moment of the monotonic clock on the reader's own: UTC, or uptime. */
int64_t sim_llrp_timestamp_us(const struct sim_llrp *llrp, int64_t mono_us);
/* With the option `unknown_customs`, adds a parameter that no host knows. */
void sim_llrp_add_unknown_custom(const struct sim_llrp *llrp, struct buffer *out);
/* Sends the event if it is enabled and not held back. */
void sim_llrp_notify(struct sim_reader *reader, int type, const char *sizes,
                     const int64_t *numbers);
void sim_llrp_notify_exception(struct sim_reader *reader, const char *text);
void sim_llrp_greet(struct sim_reader *reader);
void sim_llrp_refuse_host(struct sim_reader *reader, struct buffer *frame);
void sim_llrp_restart_keepalive(struct sim_reader *reader);

/* capabilities.c */
bool sim_llrp_get_capabilities(struct sim_llrp_call *call);
double sim_llrp_power_dbm(const struct sim_llrp *llrp, uint32_t index);
uint32_t sim_llrp_channel_count(const struct sim_llrp *llrp);
bool sim_llrp_has_mode(const struct sim_llrp *llrp, uint32_t mode);
uint64_t sim_llrp_identification(const struct sim_reader *reader);

/* antenna.c */
struct sim_llrp_antenna sim_llrp_factory_antenna(const struct sim_llrp *llrp);
/* Checks each AntennaConfiguration among the node's children. */
bool sim_llrp_check_antennas(struct sim_llrp_call *call, const struct sim_llrp_node *parent);
/* Applies those of them that are for antenna `number`. */
void sim_llrp_configure_antenna(struct sim_llrp_antenna *antenna, int number,
                                const struct sim_llrp_node *parent);
void sim_llrp_add_antenna(const struct sim_llrp *llrp, struct buffer *out, int number);
bool sim_llrp_have_same_filters(const struct sim_llrp_antenna *a, const struct sim_llrp_antenna *b);

/* config.c */
void sim_llrp_factory_config(const struct sim_llrp *llrp, struct sim_llrp_config *config);
struct sim_llrp_report_spec sim_llrp_read_report_spec(const struct sim_llrp_node *node);
/* Refuses a field that numbers an antenna or a pin above `count`. */
bool sim_llrp_check_port(struct sim_llrp_call *call, const struct sim_llrp_node *node,
                         const char *field, int count);
bool sim_llrp_get_config(struct sim_llrp_call *call);
bool sim_llrp_set_config(struct sim_llrp_call *call);
bool sim_llrp_save_config(struct sim_llrp_call *call);

/* rospec.c */
bool sim_llrp_add_rospec(struct sim_llrp_call *call);
/* Deletes, starts, stops, enables or disables. */
bool sim_llrp_change_rospecs(struct sim_llrp_call *call);
bool sim_llrp_get_rospecs(struct sim_llrp_call *call);
void sim_llrp_free_rospecs(struct sim_llrp *llrp);
/* The start or the stop trigger. */
const struct sim_llrp_node *sim_llrp_trigger(const struct sim_llrp_rospec *rospec, int type);
/* Returns how many antennas the AISpec has. */
size_t sim_llrp_list_antennas(const struct sim_reader *reader, const struct sim_llrp_node *aispec,
                              int antennas[SIM_MAX_ANTENNAS]);

/* inventory.c */
/* Starts the first ROSpec whose trigger has fired, unless one is active. */
void sim_llrp_start_triggered(struct sim_reader *reader);
void sim_llrp_stop_rospec(struct sim_reader *reader);
void sim_llrp_input_changed(struct sim_reader *reader, int pin);

/* access_spec.c */
bool sim_llrp_add_access_spec(struct sim_llrp_call *call);
/* Deletes, enables or disables. */
bool sim_llrp_change_access_specs(struct sim_llrp_call *call);
bool sim_llrp_get_access_specs(struct sim_llrp_call *call);
void sim_llrp_free_access_specs(struct sim_reader *reader);
/* The first that applies to a read of the active ROSpec, or NULL. */
struct sim_llrp_access_spec *sim_llrp_find_access_spec(const struct sim_llrp *llrp,
                                                       const struct sim_read *read);
/* Counts a run, and deletes the spec if that was its last. */
void sim_llrp_count_access(struct sim_reader *reader, struct sim_llrp_access_spec *spec);

/* opspec.c */
const char *sim_llrp_operation_name(const struct sim_llrp_node *opspec);
/* Runs them on the record's tag until one fails, and adds their results to the record. */
void sim_llrp_run_opspecs(struct sim_reader *reader, const struct sim_llrp_access_spec *spec,
                          struct sim_llrp_record *record);

/* report.c */
/* Adds one read, or merges it into a record like it. It takes over the record's results. */
void sim_llrp_gather(struct sim_reader *reader, struct sim_llrp_records *records,
                     struct sim_llrp_record *record);
/* Sends the records, now or as soon as the reader may, and empties the list. */
void sim_llrp_report(struct sim_reader *reader, struct sim_llrp_records *records);
void sim_llrp_send_empty_report(struct sim_reader *reader);
void sim_llrp_drop_records(struct sim_reader *reader, struct sim_llrp_records *records);
bool sim_llrp_get_report(struct sim_llrp_call *call);
bool sim_llrp_release_reports(struct sim_llrp_call *call);
/* Loses what is buffered and the next `reads`, and says so. */
void sim_llrp_overflow(struct sim_reader *reader, int64_t reads);
