#include "dashboard/server.h"

#include "base/clock.h"
#include "base/memory.h"
#include "base/text.h"
#include "config/json.h"
#include "dashboard/access.h"
#include "dashboard/metrics.h"
#include "dashboard/page.h"

#include <stdlib.h>

#define MAX_CONNECTIONS 512U
#define IDLE_TIMEOUT_S 30U
#define TLS_PRIORITIES "NORMAL:-VERS-TLS1.0:-VERS-TLS1.1"

/* One request that has passed the checks of its headers. */
struct http_request {
    const struct route *route; /* or else a file of the page */
    const struct page_file *file;
    struct MHD_Connection *connection;
    struct buffer body;
    struct pending_command *command;
};

struct route {
    const char *method;
    const char *path;
    enum MHD_Result (*serve)(struct server *server, struct http_request *request);
};

static enum MHD_Result serve_metrics(struct server *server, struct http_request *request) {
    struct buffer text = {0};
    metrics_write(server->broker, &text);
    enum MHD_Result result =
        respond_bytes(request->connection, MHD_HTTP_OK, METRICS_TYPE, buffer_bytes(&text));
    buffer_free(&text);
    return result;
}

static enum MHD_Result serve_fleet(struct server *server, struct http_request *request) {
    struct value *all = broker_client_describe(server->broker);
    struct value *gateways = value_put(all, "gateways", value_new_list());
    for (size_t slot = 0; slot < fleet_slots(server->broker->fleet); slot++) {
        struct value *gateway = fleet_describe_at(server->broker->fleet, slot, clock_mono_ms());
        if (gateway)
            value_append(gateways, gateway);
    }
    return respond_json(request->connection, MHD_HTTP_OK, all);
}

static enum MHD_Result serve_events(struct server *server, struct http_request *request) {
    struct MHD_Connection *connection = request->connection;
    struct fleet_scope scope;
    if (!fleet_scope_set(&scope,
                         MHD_lookup_connection_value(connection, MHD_GET_ARGUMENT_KIND, "gateway"),
                         MHD_lookup_connection_value(connection, MHD_GET_ARGUMENT_KIND, "reader")))
        return respond_error(connection, MHD_HTTP_BAD_REQUEST, "bad_request",
                             "gateway and reader must be names, and a reader needs its gateway");
    return event_streams_open(server->streams, connection, &scope);
}

static enum MHD_Result serve_command(struct server *server, struct http_request *request) {
    if (request->command)
        return pending_command_respond(request->command);
    if (request->body.size > JSON_MAX_COMMAND_BYTES)
        return respond_error(request->connection, MHD_HTTP_CONTENT_TOO_LARGE, "bad_request",
                             "a command may have at most 64 KiB");
    request->command =
        pending_commands_start(server->commands, request->connection, buffer_bytes(&request->body));
    return MHD_YES;
}

static const struct route routes[] = {
    {"GET", "/metrics", serve_metrics},
    {"GET", "/api/fleet", serve_fleet},
    {"GET", "/api/events", serve_events},
    {"POST", "/api/command", serve_command},
};

static const struct route *find_route(const char *path) {
    for (size_t i = 0; i < COUNT_OF(routes); i++) {
        if (text_equal(routes[i].path, path))
            return &routes[i];
    }
    return NULL;
}

static const struct page_file *find_file(const char *path) {
    for (const struct page_file *file = page_files; file->path; file++) {
        if (text_equal(file->path, text_equal(path, "/") ? "/index.html" : path))
            return file;
    }
    return NULL;
}

static const char *header(struct MHD_Connection *connection, const char *name) {
    return MHD_lookup_connection_value(connection, MHD_HEADER_KIND, name);
}

/* Refuses the request before its body is read, or puts a new http_request in `*state`. */
static enum MHD_Result check_headers(const struct dashboard_settings *settings,
                                     struct MHD_Connection *connection, const char *path,
                                     const char *method, void **state) {
    const char *host = header(connection, MHD_HTTP_HEADER_HOST);
    if (!access_allows_host(settings, host))
        return respond_error(connection, MHD_HTTP_FORBIDDEN, "forbidden",
                             "unknown host name; give it to the dashboard with --allow-host");
    if (!access_allows_origin(settings, header(connection, MHD_HTTP_HEADER_ORIGIN), host))
        return respond_error(connection, MHD_HTTP_FORBIDDEN, "forbidden",
                             "the request comes from another site; see --allow-host");
    struct http_request found = {find_route(path), find_file(path), .connection = connection};
    if (!found.file &&
        !access_has_token(settings, header(connection, MHD_HTTP_HEADER_AUTHORIZATION)))
        return respond_error(connection, MHD_HTTP_UNAUTHORIZED, "unauthorized",
                             "send the dashboard's token as \"Authorization: Bearer TOKEN\"");
    if (!found.file && !found.route)
        return respond_error(connection, MHD_HTTP_NOT_FOUND, "not_found", "no such path");
    bool is_head_of_file = found.file && text_equal(method, "HEAD");
    if (!text_equal(method, found.route ? found.route->method : "GET") && !is_head_of_file)
        return respond_error(connection, MHD_HTTP_METHOD_NOT_ALLOWED, "bad_request",
                             "this path does not take that method");
    *state = memory_copy(&found, sizeof found);
    return MHD_YES;
}

/* Called for the headers, for each piece of the body, at its end, and again after a resume. */
static enum MHD_Result handle(void *context, struct MHD_Connection *connection, const char *path,
                              const char *method, const char *version, const char *piece,
                              size_t *piece_size, void **state) {
    (void)version;
    struct server *server = context;
    struct http_request *request = *state;
    if (!request)
        return check_headers(server->broker->settings, connection, path, method, state);
    if (*piece_size) {
        if (request->body.size <= JSON_MAX_COMMAND_BYTES)
            buffer_add(&request->body, piece, *piece_size);
        *piece_size = 0;
        return MHD_YES;
    }
    if (request->route)
        return request->route->serve(server, request);
    return respond_bytes(connection, MHD_HTTP_OK, request->file->type, request->file->content);
}

static void end_request(void *context, struct MHD_Connection *connection, void **state,
                        enum MHD_RequestTerminationCode why) {
    (void)context;
    (void)connection;
    (void)why;
    struct http_request *request = *state;
    if (!request)
        return;
    if (request->command)
        pending_command_free(request->command);
    buffer_free(&request->body);
    free(request);
    *state = NULL;
}

enum status server_start(struct server *server, struct broker_client *broker, int listening_fd,
                         struct error *error) {
    *server = (struct server){.broker = broker,
                              .streams = event_streams_new(broker),
                              .commands = pending_commands_new(broker)};
    const struct dashboard_settings *settings = broker->settings;
    struct MHD_OptionItem tls[] = {
        {settings->tls_chain ? MHD_OPTION_HTTPS_MEM_CERT : MHD_OPTION_END, 0, settings->tls_chain},
        {MHD_OPTION_HTTPS_MEM_KEY, 0, settings->tls_key},
        {MHD_OPTION_HTTPS_PRIORITIES, 0, TLS_PRIORITIES},
        {MHD_OPTION_END, 0, NULL},
    };
    unsigned flags =
        MHD_USE_EPOLL | MHD_ALLOW_SUSPEND_RESUME | (settings->tls_chain ? MHD_USE_TLS : 0);
    server->daemon = MHD_start_daemon(
        flags, 0, NULL, NULL, handle, server, MHD_OPTION_LISTEN_SOCKET, listening_fd,
        MHD_OPTION_CONNECTION_LIMIT, MAX_CONNECTIONS, MHD_OPTION_CONNECTION_TIMEOUT, IDLE_TIMEOUT_S,
        MHD_OPTION_NOTIFY_COMPLETED, end_request, NULL, MHD_OPTION_ARRAY, tls, MHD_OPTION_END);
    if (!server->daemon && settings->tls_chain)
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "--tls-cert and --tls-key must be a PEM certificate and its own key, "
                         "with no password");
    if (!server->daemon)
        return error_system(error, "cannot start the web server");
    server->fd = MHD_get_daemon_info(server->daemon, MHD_DAEMON_INFO_EPOLL_FD)->epoll_fd;
    return STATUS_OK;
}

static void release_connections(struct server *server) {
    event_streams_end(server->streams);
    pending_commands_abandon(server->commands, "the dashboard is stopping");
}

/* libmicrohttpd aborts if it is stopped with a connection suspended. Connections are released
 * twice, because the run that sends the last answers may start new commands. */
void server_stop(struct server *server) {
    if (server->daemon) {
        release_connections(server);
        MHD_run(server->daemon);
        release_connections(server);
        MHD_stop_daemon(server->daemon);
    }
    event_streams_free(server->streams);
    pending_commands_free(server->commands);
}

void server_run(struct server *server) {
    MHD_run(server->daemon);
}

int64_t server_deadline_ms(const struct server *server, int64_t now_ms) {
    MHD_UNSIGNED_LONG_LONG timeout_ms;
    if (MHD_get_timeout(server->daemon, &timeout_ms) == MHD_NO)
        return NEVER;
    return now_ms + (int64_t)timeout_ms;
}
