#include "dashboard/server.h"

#include "base/clock.h"
#include "base/memory.h"
#include "base/text.h"
#include "config/json.h"
#include "dashboard/access.h"
#include "dashboard/fleet_records.h"
#include "dashboard/metrics.h"
#include "dashboard/page.h"
#include "dashboard/user_files.h"
#include "gateway/schema/schema.h"

#include <stdlib.h>

#define MAX_CONNECTIONS 512U
#define IDLE_TIMEOUT_S 30U
#define MAX_TEXT_BODY_BYTES ((size_t)1 << 20)
#define MAX_LIST_BODY_BYTES ((size_t)64 << 20)
#define MAX_LARGE_BODY_BYTES (2 * MAX_LIST_BODY_BYTES)
#define TLS_PRIORITIES "NORMAL:-VERS-TLS1.0:-VERS-TLS1.1"

/* One request that has passed the checks of its headers. */
struct http_request {
    const struct route *route; /* or else a file of the page */
    const struct page_file *file;
    struct MHD_Connection *connection;
    struct buffer body;
    bool is_too_large;
    bool lacks_room; /* for its body, beside those of other requests */
    struct pending_command *command;
    struct pending_overlay *overlay;
};

struct route {
    const char *method;
    const char *path;
    enum MHD_Result (*serve)(struct server *server, struct http_request *request);
    size_t max_body_bytes;
    const char *too_large;
};

static enum MHD_Result serve_metrics(struct server *server, struct http_request *request) {
    return respond_piecewise(request->connection, metrics_body(server->broker));
}

static enum MHD_Result serve_fleet(struct server *server, struct http_request *request) {
    return respond_piecewise(request->connection, fleet_body(server->broker));
}

static const char *argument(struct MHD_Connection *connection, const char *name) {
    return MHD_lookup_connection_value(connection, MHD_GET_ARGUMENT_KIND, name);
}

static enum MHD_Result serve_events(struct server *server, struct http_request *request) {
    struct MHD_Connection *connection = request->connection;
    struct fleet_scope scope;
    if (!fleet_scope_set(&scope, argument(connection, "gateway"), argument(connection, "reader"),
                         argument(connection, "group")))
        return respond_error(connection, MHD_HTTP_BAD_REQUEST, "bad_request",
                             "name a group, or a gateway and perhaps one of its readers");
    return event_streams_open(server->streams, connection, &scope);
}

static enum MHD_Result serve_command(struct server *server, struct http_request *request) {
    if (request->command)
        return pending_command_respond(request->command);
    request->command =
        pending_commands_start(server->commands, request->connection, buffer_bytes(&request->body));
    return MHD_YES;
}

static enum MHD_Result serve_overlay(struct server *server, struct http_request *request) {
    if (request->overlay)
        return pending_overlay_respond(request->overlay);
    request->overlay = pending_overlays_start(server->pending_overlays, request->connection,
                                              buffer_bytes(&request->body));
    return MHD_YES;
}

/* For forms of gateways that cannot be asked. */
static enum MHD_Result serve_schema(struct server *server, struct http_request *request) {
    (void)server;
    struct value *result = value_new_record();
    value_put(result, "keys", param_describe(document_keys));
    return respond_result(request->connection, result);
}

static enum MHD_Result serve_parsed_json(struct server *server, struct http_request *request) {
    (void)server;
    return respond_parsed_json(request->connection, buffer_bytes(&request->body));
}

static enum MHD_Result serve_parsed_list(struct server *server, struct http_request *request) {
    (void)server;
    return respond_parsed_list(request->connection, buffer_bytes(&request->body));
}

static const struct route routes[] = {
    {"GET", "/metrics", .serve = serve_metrics},
    {"GET", "/api/fleet", .serve = serve_fleet},
    {"GET", "/api/events", .serve = serve_events},
    {"GET", "/api/schema", .serve = serve_schema},
    {"POST", "/api/command", serve_command, JSON_MAX_COMMAND_BYTES,
     "a command may have at most 64 KiB"},
    {"POST", "/api/overlay", serve_overlay, MAX_TEXT_BODY_BYTES,
     "an overlay may have at most 256 KiB"},
    {"POST", "/api/parse/json", serve_parsed_json, MAX_TEXT_BODY_BYTES,
     "the text may have at most 1 MiB"},
    {"POST", "/api/parse/list", serve_parsed_list, MAX_LIST_BODY_BYTES,
     "the file may have at most 64 MiB"},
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

static bool takes_large_body(const struct http_request *request) {
    return request->route && request->route->max_body_bytes > JSON_MAX_COMMAND_BYTES;
}

/* A body that is refused is still read to its end, so that the client gets to see the answer. */
static void add_to_body(struct server *server, struct http_request *request, struct bytes piece) {
    if (!request->route || !request->route->max_body_bytes)
        return;
    size_t counted = takes_large_body(request) ? piece.size : 0;
    request->is_too_large |= request->body.size + piece.size > request->route->max_body_bytes;
    request->lacks_room |= server->large_body_bytes + counted > MAX_LARGE_BODY_BYTES;
    if (request->is_too_large || request->lacks_room)
        return;
    buffer_add_bytes(&request->body, piece);
    server->large_body_bytes += counted;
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
        add_to_body(server, request, (struct bytes){(const uint8_t *)piece, *piece_size});
        *piece_size = 0;
        return MHD_YES;
    }
    if (!request->route)
        return respond_bytes(connection, MHD_HTTP_OK, request->file->type, request->file->content);
    if (request->is_too_large)
        return respond_error(connection, MHD_HTTP_CONTENT_TOO_LARGE, "bad_request",
                             request->route->too_large);
    if (request->lacks_room)
        return respond_error(connection, MHD_HTTP_SERVICE_UNAVAILABLE, "busy",
                             "other large files are being read; try again");
    return request->route->serve(server, request);
}

static void end_request(void *context, struct MHD_Connection *connection, void **state,
                        enum MHD_RequestTerminationCode why) {
    (void)connection;
    (void)why;
    struct server *server = context;
    struct http_request *request = *state;
    if (!request)
        return;
    if (request->command)
        pending_command_free(request->command);
    if (request->overlay)
        pending_overlay_free(request->overlay);
    if (takes_large_body(request))
        server->large_body_bytes -= request->body.size;
    buffer_free(&request->body);
    free(request);
    *state = NULL;
}

enum status server_start(struct server *server, struct dashboard_client *broker, int listening_fd,
                         struct error *error) {
    struct overlays *overlays = overlays_new(broker);
    *server = (struct server){.broker = broker,
                              .overlays = overlays,
                              .pending_overlays = pending_overlays_new(broker, overlays),
                              .streams = event_streams_new(broker, overlays),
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
        MHD_OPTION_NOTIFY_COMPLETED, end_request, server, MHD_OPTION_ARRAY, tls, MHD_OPTION_END);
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
    pending_overlays_abandon(server->pending_overlays, "the dashboard is stopping");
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
    pending_overlays_free(server->pending_overlays);
    overlays_free(server->overlays);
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
