/* rfid2mqtt encode: the command line. All of it is checked before a tag is touched. */
#include "base/file.h"
#include "base/json_writer.h"
#include "base/log.h"
#include "base/text.h"
#include "gateway/cli/cli.h"
#include "gateway/cli/encode_station.h"
#include "gateway/cli/stop_signals.h"
#include "readers/core/epc_pattern.h"
#include "readers/core/gs1_encode.h"
#include "readers/core/tag_commission.h"

#include <signal.h>
#include <string.h>

#define MAX_CSV_BYTES (256 * (size_t)1024 * 1024)
#define MAX_PASSWORDS_BYTES 4096

static const struct cli_option encode_options[] = {
    {"match", 'm', "PATTERN", .help = "The EPCs of blank tags: hex, with ? and * as wildcards"},
    {"gtin", 0, "GTIN", .help = "Give out SGTIN-96s of this GTIN, with its check digit"},
    {"company-prefix-digits", 0, "N",
     .help = "With --gtin: the length of its company prefix, 6 to 12"},
    {"serials", 0, "A-B", .help = "With --gtin: the first serial and the last"},
    {"csv", 0, "FILE", .help = "Give out the EPCs or GS1 URIs of this file's epc column"},
    {"log", 0, "FILE", .help = "The CSV log; a run resumes from it"},
    {"filter", 0, "N", .help = "The GS1 filter value, 0 (default) to 7; a retail item has 1"},
    {"user", 0, "HEX", .help = "Words for each tag's user memory"},
    {"access-password", 0, "HEX", "The access password to set",
     .variable = "RFID2MQTT_ACCESS_PASSWORD"},
    {"kill-password", 0, "HEX", "The kill password to set", .variable = "RFID2MQTT_KILL_PASSWORD"},
    {"old-password", 0, "HEX", "The access password that the tags come with",
     .variable = "RFID2MQTT_OLD_PASSWORD"},
    {"tag-passwords", 0, "FILE", .help = "Those three, in lines such as access-password=1A2B3C4D"},
    {"lock", 0, "AREAS", .help = "What to lock, of epc,user,tid,access_password,kill_password"},
    {"count", 'n', "N", .help = "End after this many tags"},
    {"idle-s", 0, "S", .help = "End when no tag has been finished for this long"},
    {"dry-run", .help = "Only check the flags and the file, and print the EPCs"},
    BROKER_OPTIONS,
    {"gateway", 'g', "ID", .help = "With a broker: the gateway, if not the file's"},
    {"reader", 'r', "NAME", .help = "With a broker: the reader"},
    PORT_CLIENT_OPTIONS,
    {0},
};

static const struct cli_usage usage = {
    "rfid2mqtt encode",
    "(-c FILE -r NAME | --broker URL -g ID -r NAME | --port PORT) --match PATTERN\n"
    "         (--gtin GTIN --company-prefix-digits N --serials A-B | --csv FILE) --log FILE",
    "Commissions the tags whose EPC matches, one by one, until every EPC is used.\n"
    "Run it again with the same log to go on: no serial is given out twice.",
    encode_options,
    0,
    0,
};

static const struct param number_options[] = {
    {"company-prefix-digits", PARAM_INT, .min = 6, .max = 12},
    {"filter", PARAM_INT, .max = GS1_MAX_FILTER},
    {"count", PARAM_INT, .min = 1, .max = INT32_MAX},
    {"idle-s", PARAM_INT, .min = 1, .max = INT32_MAX},
    {0},
};

/* The options that are arguments of tag.commission. The passwords come first. */
#define PASSWORD_OPTIONS 3
static const char *const argument_options[][2] = {
    {"access-password", "access_password"},
    {"kill-password", "kill_password"},
    {"old-password", "password"},
    {"user", "user"},
    {"lock", "lock"},
    {0},
};

/* An error shows nothing of a line, which may hold a password. */
static enum status read_passwords(const char *path, struct value *args, struct error *error) {
    struct buffer file = {0};
    enum status status = file_read(path, MAX_PASSWORDS_BYTES, &file, error);
    char *rest = (char *)buffer_text(&file);
    for (int number = 1; rest && !status; number++) {
        char *line = strsep(&rest, "\n");
        line[strcspn(line, "\r#")] = '\0';
        if (!line[strspn(line, " \t")])
            continue;
        const char *name = strsep(&line, "=");
        size_t i = 0;
        while (i < PASSWORD_OPTIONS && !text_equal(name, argument_options[i][0]))
            i++;
        if (i < PASSWORD_OPTIONS && line)
            value_put_text(args, argument_options[i][1], line);
        else
            status = error_at(error, number,
                              "%s:%d: must be access-password=HEX, kill-password=HEX "
                              "or old-password=HEX",
                              path, number);
    }
    if (!status && value_count(args) == 0)
        status = error_at(error, 0, "%s: it has no password", path);
    buffer_free(&file);
    return status;
}

static enum status check_options(struct value *options, struct value *args, struct error *error) {
    for (const struct param *row = number_options; row->name; row++) {
        char flag[32];
        snprintf(flag, sizeof flag, "--%s", row->name);
        if (value_get(options, row->name) &&
            param_check_one(row, value_get(options, row->name), flag, error))
            return error->code;
    }
    const char *passwords = value_text(options, "tag-passwords", NULL);
    if (passwords && read_passwords(passwords, args, error))
        return error->code;
    for (size_t i = 0; argument_options[i][0]; i++)
        if (value_get(options, argument_options[i][0]))
            value_put(args, argument_options[i][1],
                      value_copy(value_get(options, argument_options[i][0])));

    int range_options = !!value_get(options, "gtin") + !!value_get(options, "serials") +
                        !!value_get(options, "company-prefix-digits");
    if (range_options != (value_get(options, "csv") ? 0 : 3))
        return error_at(error, 0,
                        "give either --gtin, --company-prefix-digits and --serials, or --csv");
    if (range_options && encode_check_args(args, error))
        return error->code;
    if (value_get(options, "dry-run"))
        return STATUS_OK;

    if (!epc_pattern_is_valid(value_text(options, "match", "")))
        return error_at(error, 0,
                        "--match needs the EPC of the blank tags: hex digits, with ? and "
                        "* as wildcards, such as 'E280*'");
    if (!value_get(options, "log"))
        return error_at(error, 0, "--log needs a file, which keeps a serial from being used twice");
    if (!value_get(options, "port") && !value_get(options, "reader"))
        return error_at(error, 0, "give --port PORT, or a broker and --reader NAME");
    return STATUS_OK;
}

static struct encode_plan *load_plan(const struct value *options, const struct value *args,
                                     struct error *error) {
    int filter = (int)value_int(options, "filter", GS1_NO_FILTER);
    const char *path = value_text(options, "csv", NULL);
    if (!path)
        return encode_plan_of_serials(value_text(options, "gtin", ""),
                                      (int)value_int(options, "company-prefix-digits", 0),
                                      value_text(options, "serials", ""), filter, error);
    struct buffer file = {0};
    struct encode_plan *plan = NULL;
    if (!file_read(path, MAX_CSV_BYTES, &file, error) &&
        !(plan = encode_plan_of_csv(buffer_bytes(&file), filter, args, error)))
        encode_locate_error(path, error);
    buffer_free(&file);
    const struct value *ignored = plan ? encode_plan_ignored_columns(plan) : NULL;
    for (size_t i = 0; i < value_count(ignored); i++)
        fprintf(stderr, "%s: the column \"%s\" is ignored\n", path, value_at(ignored, i)->text);
    return plan;
}

static int print_plan(const struct encode_plan *plan, uint64_t most) {
    for (uint64_t i = 0; i < encode_plan_size(plan) && i < most; i++) {
        char epc[HEX_TEXT_SIZE];
        encode_plan_epc(plan, i, epc);
        struct value *line = encode_describe_epc(epc);
        encode_plan_add_args(plan, epc, line);
        param_hide_secrets(commission_args, line);
        json_print(stdout, line, false);
        value_free(line);
    }
    return EXIT_DONE;
}

static int run_job(const struct value *options, const struct value *args,
                   const struct encode_plan *plan) {
    struct encode_job job = {
        .pattern = value_text(options, "match", ""),
        .plan = plan,
        .args = args,
        .max_tags = value_int(options, "count", 0),
        .idle_ms = 1000 * value_int(options, "idle-s", 0),
    };
    stop_signals_hold();
    signal(SIGPIPE, SIG_IGN); /* the log is the record, whoever reads the progress */
    if (value_get(options, "port"))
        job.port = port_client_new(&usage, options);
    else
        job.broker = broker_client_new(&usage, options);
    if (!job.port && !job.broker)
        return EXIT_USAGE;
    struct error error;
    job.log = encode_log_open(value_text(options, "log", ""), &error);
    if (!job.log)
        log_error("%s", error.message);
    int exit_status = job.log ? encode_station_run(&job) : EXIT_USAGE;
    port_client_free(job.port);
    broker_client_free(job.broker);
    encode_log_close(job.log);
    return exit_status;
}

int cli_encode(int argc, char **argv) {
    int exit_status;
    struct value *options = options_parse(&usage, argc, argv, &exit_status);
    if (!options)
        return exit_status;
    struct value *args = value_new_record();
    struct encode_plan *plan = NULL;
    struct error error;
    if (check_options(options, args, &error) || !(plan = load_plan(options, args, &error)))
        exit_status = options_refuse(&usage, "%s", error.message);
    else if (value_get(options, "dry-run"))
        exit_status = print_plan(plan, (uint64_t)value_int(options, "count", INT64_MAX));
    else
        exit_status = run_job(options, args, plan);
    encode_plan_free(plan);
    value_free(args);
    value_free(options);
    return exit_status;
}
