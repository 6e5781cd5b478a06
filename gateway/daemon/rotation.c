/* New credentials are first stored as a candidate, then tried, and put in force on disk only once
 * the broker has acknowledged the gateway's status under them. So after a crash the gateway starts
 * with credentials that have worked.
 *
 * Those may have been withdrawn meanwhile: most brokers know one password for each user. So a
 * candidate that was rolled back or cut short is kept, and goes on trial again whenever the broker
 * refuses the credentials in force. */
#include "gateway/daemon/rotation.h"

#include "base/memory.h"
#include "base/text.h"
#include "config/credentials.h"
#include "gateway/daemon/candidate.h"
#include "gateway/daemon/credential_store.h"
#include "gateway/schema/schema.h"
#include "mqtt/certificate.h"
#include "mqtt/fault.h"

#include <stdlib.h>
#include <string.h>

#define MAX_WAITING_COMMANDS 8
#define LOOK_FOR_REFUSAL_MS 1000
/* A refusal may pass, so a trial that nobody asked for must not keep the gateway away for long. */
#define LONGEST_RETRIAL_MS 20000

enum rotation_phase {
    ROTATION_IDLE,
    ROTATION_ON_TRIAL,
    ROTATION_ROLLING_BACK,
};

struct rotation_command {
    struct command *command;
    const struct value *args; /* NULL for credentials.request */
};

struct rotation {
    struct gateway *gateway;
    struct credential_store store;
    struct value *rotated; /* for each stored credential that is in use, since when */
    char *fingerprints;    /* of the certificate and the password in use, stored or not */

    enum rotation_phase phase;
    struct command *command; /* whose trial it is; NULL for one after a refusal */
    bool changes_name;       /* the candidate's common name is not the present one */
    struct error failure;    /* of the trial that is being rolled back */
    int64_t look_at_ms;      /* for a refusal of the credentials in force */

    pthread_mutex_t lock; /* for the rest */
    struct rotation_command waiting[MAX_WAITING_COMMANDS];
    size_t waiting_count;
    bool has_report;
    struct error report; /* delivery's; STATUS_OK if the broker took the status */
};

/* The document has been checked, so this cannot fail. */
static struct mqtt_config *configured_broker(const struct value *document) {
    struct error error;
    return mqtt_config_new(value_get(document, "mqtt"), &error);
}

/* `*credentials` is a new record of those in `stored` that the result has. NULL on an error. */
static struct mqtt_config *broker_with(const struct rotation *rotation, const struct value *stored,
                                       const struct value *document, struct value **credentials,
                                       struct error *error) {
    const struct gateway *gateway = rotation->gateway;
    struct mqtt_config *configured = configured_broker(document);
    *credentials =
        credentials_in_force(stored, configured, value_get(remote_local(gateway->remote), "mqtt"));
    struct mqtt_config *broker =
        credentials_apply(*credentials, configured, state_dir_path(gateway->state_dir), error);
    mqtt_config_free(configured);
    return broker;
}

static char *fingerprints_of(const struct mqtt_config *broker) {
    char *certificate = credentials_fingerprint(broker, CREDENTIAL_CERTIFICATE);
    char *password = credentials_fingerprint(broker, CREDENTIAL_PASSWORD);
    char *both = text_format("%s %s", certificate ? certificate : "?", password ? password : "?");
    free(certificate);
    free(password);
    return both;
}

struct mqtt_config *rotation_broker(struct rotation *rotation, const struct value *document) {
    struct value *credentials;
    struct error error;
    struct mqtt_config *broker =
        broker_with(rotation, rotation->store.stored, document, &credentials, &error);
    if (!broker) {
        log_warning("the credentials from credentials.set are not used: %s", error.message);
        broker = configured_broker(document);
        value_replace(credentials, value_new_record());
    }
    for (size_t i = 0; i < credentials->count; i++)
        value_replace(credentials->items[i],
                      value_new_text(value_text(credentials->items[i], "since", "")));
    value_replace(rotation->rotated, credentials);
    if (rotation->gateway->config_topics)
        config_topics_set_rotated(rotation->gateway->config_topics, rotation->rotated);
    free(rotation->fingerprints);
    rotation->fingerprints = fingerprints_of(broker);
    return broker;
}

void rotation_use_renewed_files(struct rotation *rotation) {
    const struct gateway *gateway = rotation->gateway;
    char *before = text_copy(rotation->fingerprints);
    struct mqtt_config *broker = rotation_broker(rotation, gateway->document);
    if (!text_equal(before, rotation->fingerprints)) {
        log_info("the certificate or the password has been renewed on disk; connecting again");
        delivery_change_broker(gateway->parts.delivery, broker, 0, NULL, NULL);
    }
    mqtt_config_free(broker);
    free(before);
}

static void on_broker_report(void *context, const struct error *error) {
    struct rotation *rotation = context;
    pthread_mutex_lock(&rotation->lock);
    rotation->has_report = true;
    rotation->report = error ? *error : (struct error){0};
    pthread_mutex_unlock(&rotation->lock);
    waker_wake(&rotation->gateway->waker);
}

static int trial_ms_of(const struct rotation *rotation) {
    int64_t trial_ms =
        document_get(rotation->gateway->document, "remote", "trial_s")->integer * 1000;
    return (int)(rotation->command ? trial_ms : min_i64(trial_ms, LONGEST_RETRIAL_MS));
}

/* Empty where there is no certificate. */
static struct mqtt_certificate certificate_of(const struct mqtt_config *broker) {
    struct mqtt_certificate certificate = {0};
    struct error unreadable;
    if (broker->tls.cert_file)
        mqtt_certificate_read(broker->tls.cert_file, &certificate, &unreadable);
    return certificate;
}

/* The settings with the candidate of `stored` in them, or NULL. */
static struct mqtt_config *candidate_broker(const struct rotation *rotation,
                                            const struct value *stored, struct error *error) {
    struct value *promoted = value_copy(stored);
    candidate_promote(promoted, 0);
    struct value *credentials;
    struct mqtt_config *broker =
        broker_with(rotation, promoted, rotation->gateway->document, &credentials, error);
    const struct value *candidate = value_get(stored, "candidate");
    for (size_t i = 0; broker && i < candidate->count; i++) {
        if (!value_get(credentials, candidate->items[i]->key)) {
            error_set(error, STATUS_CONFLICT, "the configured credentials have changed meanwhile");
            mqtt_config_free(broker);
            broker = NULL;
        }
    }
    value_free(credentials);
    value_free(promoted);
    return broker;
}

/* Frees `broker`. */
static void begin_trial(struct rotation *rotation, struct mqtt_config *broker,
                        struct command *command) {
    struct gateway *gateway = rotation->gateway;
    struct mqtt_config *present = rotation_broker(rotation, gateway->document);
    const struct mqtt_certificate before = certificate_of(present);
    const struct mqtt_certificate after = certificate_of(broker);
    rotation->changes_name = !text_equal(after.common_name, before.common_name) &&
                             !text_equal(after.common_name, gateway->id);
    rotation->phase = ROTATION_ON_TRIAL;
    rotation->command = command;
    delivery_change_broker(gateway->parts.delivery, broker, trial_ms_of(rotation), on_broker_report,
                           rotation);
    mqtt_config_free(present);
    mqtt_config_free(broker);
}

static enum status begin_set(struct rotation *rotation, struct rotation_command set,
                             struct error *error) {
    struct mqtt_config *configured = configured_broker(rotation->gateway->document);
    struct value *next = value_copy(rotation->store.stored);
    struct mqtt_config *broker = candidate_put(next, set.args, configured, error)
                                     ? NULL
                                     : candidate_broker(rotation, next, error);
    mqtt_config_free(configured);
    if (!broker) {
        value_free(next);
        return error->code;
    }
    if (credential_store_save(&rotation->store, next, error)) {
        mqtt_config_free(broker);
        return error->code;
    }
    log_info("new credentials are on trial");
    begin_trial(rotation, broker, set.command);
    return STATUS_OK;
}

static enum status answer_request(struct rotation *rotation, struct command *command,
                                  struct error *error) {
    struct value *next = value_copy(rotation->store.stored);
    struct value *credentials;
    struct mqtt_config *broker =
        broker_with(rotation, next, rotation->gateway->document, &credentials, error);
    char *csr = broker ? candidate_request_key(next, broker, rotation->gateway->id, error) : NULL;
    mqtt_config_free(broker);
    value_free(credentials);
    if (!csr) {
        value_free(next);
        return error->code;
    }
    enum status status = credential_store_save(&rotation->store, next, error);
    if (status == STATUS_OK) {
        struct value *result = value_new_record();
        value_put_text(result, "csr", csr);
        command_answer(command, result, NULL);
    }
    free(csr);
    return status;
}

/* The broker has acknowledged the status. */
static enum status verify(const struct rotation *rotation, struct error *error) {
    struct delivery *delivery = rotation->gateway->parts.delivery;
    struct value *health = delivery_health(delivery);
    bool hides_refusals = text_equal(value_text(health, "version", NULL), "3.1.1");
    value_free(health);
    if (hides_refusals && rotation->changes_name)
        return error_set(error, STATUS_FORBIDDEN,
                         "the certificate has another common name, and under MQTT 3.1.1 nothing "
                         "shows whether the broker lets that name publish");
    return delivery_check_commands_can_arrive(delivery, error);
}

static enum status commit(struct rotation *rotation, struct error *error) {
    struct gateway *gateway = rotation->gateway;
    struct value *result = value_new_record();
    struct value *kinds = value_put(result, "credentials", value_new_list());
    const struct value *candidate = value_get(rotation->store.stored, "candidate");
    for (size_t i = 0; i < candidate->count; i++)
        value_append(kinds, value_new_text(candidate->items[i]->key));
    struct value *next = value_copy(rotation->store.stored);
    candidate_promote(next, clock_wall_ms());
    if (credential_store_save(&rotation->store, next, error)) {
        value_free(result);
        return error->code;
    }
    struct mqtt_config *broker = rotation_broker(rotation, gateway->document);
    if (broker->tls.cert_file)
        value_put_time(result, "certificate_expires", certificate_of(broker).expires_wall_ms);
    mqtt_config_free(broker);
    log_info("the new credentials are in force");
    struct value *event = value_new_record();
    value_put_text(event, "type", "credentials_applied");
    value_put_all(event, result);
    channel_add_event(gateway->events, clock_now(), event);
    value_free(event);
    if (rotation->command)
        command_answer(rotation->command, result, NULL);
    else
        value_free(result);
    return STATUS_OK;
}

/* A failure is answered only after the rollback, since the broker may drop what the gateway sends
 * under the candidate. */
static void take_report(struct rotation *rotation, struct error report, int64_t now_ms) {
    struct gateway *gateway = rotation->gateway;
    if (rotation->phase == ROTATION_ON_TRIAL &&
        (report.code || verify(rotation, &report) || commit(rotation, &report))) {
        log_warning("the new credentials are rolled back: %s", report.message);
        rotation->failure = report;
        rotation->phase = ROTATION_ROLLING_BACK;
        struct mqtt_config *broker = rotation_broker(rotation, gateway->document);
        delivery_change_broker(gateway->parts.delivery, broker, trial_ms_of(rotation),
                               on_broker_report, rotation);
        mqtt_config_free(broker);
        return;
    }
    if (rotation->phase == ROTATION_ROLLING_BACK && rotation->command) {
        error_prefix(&rotation->failure, "rolled back");
        command_answer(rotation->command, NULL, &rotation->failure);
    }
    delivery_keep_broker(gateway->parts.delivery);
    rotation->phase = ROTATION_IDLE;
    rotation->command = NULL;
    rotation->look_at_ms = now_ms;
    atomic_store(&gateway->health_wanted, true);
    waker_wake(&gateway->waker); /* changes of the configuration may have waited */
}

static void try_candidate_if_refused(struct rotation *rotation) {
    struct value *health = delivery_health(rotation->gateway->parts.delivery);
    const char *fault = value_text(health, "fault", "");
    bool is_refused = text_equal(fault, mqtt_fault_name(MQTT_FAULT_BAD_LOGIN)) ||
                      text_equal(fault, mqtt_fault_name(MQTT_FAULT_CLIENT_CERTIFICATE)) ||
                      text_equal(fault, mqtt_fault_name(MQTT_FAULT_CERTIFICATE_EXPIRED));
    value_free(health);
    struct error outdated;
    struct mqtt_config *broker =
        is_refused ? candidate_broker(rotation, rotation->store.stored, &outdated) : NULL;
    if (!broker)
        return;
    log_info("the broker refuses the credentials in force, so those of the last credentials.set "
             "are on trial again");
    begin_trial(rotation, broker, NULL);
}

static bool take_waiting(struct rotation *rotation, struct rotation_command *next) {
    pthread_mutex_lock(&rotation->lock);
    bool has_one = rotation->waiting_count > 0;
    if (has_one) {
        *next = rotation->waiting[0];
        memmove(rotation->waiting, rotation->waiting + 1, --rotation->waiting_count * sizeof *next);
    }
    pthread_mutex_unlock(&rotation->lock);
    return has_one;
}

int64_t rotation_work(struct rotation *rotation, int64_t now_ms) {
    pthread_mutex_lock(&rotation->lock);
    bool has_report = rotation->has_report;
    struct error error = has_report ? rotation->report : (struct error){0};
    rotation->has_report = false;
    pthread_mutex_unlock(&rotation->lock);
    if (has_report) {
        take_report(rotation, error, now_ms);
        return NEVER; /* so that a reload gets its turn between two trials */
    }

    for (struct rotation_command next;
         rotation->phase == ROTATION_IDLE && take_waiting(rotation, &next);) {
        if (next.args ? begin_set(rotation, next, &error)
                      : answer_request(rotation, next.command, &error))
            command_answer(next.command, NULL, &error);
    }
    if (rotation->phase != ROTATION_IDLE || !value_get(rotation->store.stored, "candidate"))
        return NEVER;
    if (now_ms >= rotation->look_at_ms) {
        rotation->look_at_ms = now_ms + LOOK_FOR_REFUSAL_MS;
        try_candidate_if_refused(rotation);
    }
    return rotation->look_at_ms;
}

static void add_waiting(struct rotation *rotation, struct rotation_command added) {
    pthread_mutex_lock(&rotation->lock);
    bool has_room = rotation->waiting_count < MAX_WAITING_COMMANDS;
    if (has_room)
        rotation->waiting[rotation->waiting_count++] = added;
    pthread_mutex_unlock(&rotation->lock);
    waker_wake(&rotation->gateway->waker);
    if (has_room)
        return;
    struct error busy;
    error_set(&busy, STATUS_BUSY, "%d changes of credentials are waiting", MAX_WAITING_COMMANDS);
    command_answer(added.command, NULL, &busy);
}

static void run_request(void *context, struct command *command, const struct value *args) {
    (void)args;
    add_waiting(context, (struct rotation_command){command, NULL});
}

static void run_set(void *context, struct command *command, const struct value *args) {
    add_waiting(context, (struct rotation_command){command, args});
}

static const struct param request_results[] = {
    {"csr", PARAM_TEXT, .help = "The certificate signing request, as PEM"},
    {0},
};

/* A certificate is no secret, but people paste keys along with it. */
static const struct param set_args[] = {
    {CREDENTIAL_CERTIFICATE, PARAM_TEXT, "The signed certificate as PEM, then any intermediates",
     .min = 1, .max = 60000, .optional = true, .secret = true},
    {CREDENTIAL_PASSWORD, PARAM_TEXT, "The broker password; for ThingsBoard, the access token",
     .min = 1, .max = 4096, .optional = true, .secret = true},
    {0},
};

static const struct param set_results[] = {
    {"credentials", PARAM_ANY, .help = "Which are new: certificate, password or both"},
    {"certificate_expires", PARAM_TEXT, "Of the certificate in use", .optional = true},
    {0},
};

static const struct gateway_operation operations[] = {
    {"credentials.request", "Make a new key, and return the request to sign it", NULL,
     request_results, run_request, GUARD_CREDENTIALS},
    {"credentials.set", "Try a new certificate or password, and keep it if the broker takes it",
     set_args, set_results, run_set, GUARD_CREDENTIALS},
    {0},
};

struct rotation *rotation_new(struct gateway *gateway) {
    struct rotation *rotation = memory_new(sizeof *rotation);
    rotation->gateway = gateway;
    rotation->rotated = value_new_record();
    pthread_mutex_init(&rotation->lock, NULL);
    credential_store_open(&rotation->store, gateway->state_dir);
    return rotation;
}

void rotation_register(struct rotation *rotation) {
    commands_register(rotation->gateway->commands, operations, rotation);
    config_topics_set_rotated(rotation->gateway->config_topics, rotation->rotated);
}

void rotation_free(struct rotation *rotation) {
    struct error stopping;
    error_set(&stopping, STATUS_OFFLINE, "the gateway is stopping, and keeps its credentials");
    if (rotation->command)
        command_answer(rotation->command, NULL, &stopping);
    for (struct rotation_command next; take_waiting(rotation, &next);)
        command_answer(next.command, NULL, &stopping);
    credential_store_close(&rotation->store);
    value_free(rotation->rotated);
    free(rotation->fingerprints);
    pthread_mutex_destroy(&rotation->lock);
    free(rotation);
}

void rotation_check_files(struct rotation *rotation) {
    credential_store_check(&rotation->store);
}

bool rotation_is_on_trial(const struct rotation *rotation) {
    return rotation->phase != ROTATION_IDLE;
}
