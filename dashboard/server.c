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
struct exchange {
    const struct route *route; /* or else a file of the page */
    const struct page_file *file;
    struct MHD_Connection *connection;
    struct buffer body;
    struct call *call;
};

struct route {
    const char *method;
    const char *path;
    enum MHD_Result (*serve)(struct server *server, struct exchange *exchange);
};

static enum MHD_Result serve_metrics(struct server *server, struct exchange *exchange) {
    struct buffer text = {0};
    metrics_write(server->link, &text);
    enum MHD_Result result =
        respond_bytes(exchange->connection, MHD_HTTP_OK, METRICS_TYPE, buffer_bytes(&text));
    buffer_free(&text);
    return result;
}

static enum MHD_Result serve_fleet(struct server *server, struct exchange *exchange) {
    struct value *all = link_describe(server->link);
    struct value *gateways = value_put(all, "gateways", value_new_list());
    for (size_t slot = 0; slot < fleet_slots(server->link->fleet); slot++) {
        struct value *gateway = fleet_describe_at(server->link->fleet, slot, clock_mono_ms());
        if (gateway)
            value_append(gateways, gateway);
    }
    return respond_json(exchange->connection, MHD_HTTP_OK, all);
}

static enum MHD_Result serve_events(struct server *server, struct exchange *exchange) {
    struct MHD_Connection *connection = exchange->connection;
    struct place place;
    if (!place_set(&place,
                   MHD_lookup_connection_value(connection, MHD_GET_ARGUMENT_KIND, "gateway"),
                   MHD_lookup_connection_value(connection, MHD_GET_ARGUMENT_KIND, "reader")))
        return respond_error(connection, MHD_HTTP_BAD_REQUEST, "bad_request",
                             "gateway and reader must be names, and a reader needs its gateway");
    return streams_open(server->streams, connection, &place);
}

static enum MHD_Result serve_command(struct server *server, struct exchange *exchange) {
    if (exchange->call)
        return call_respond(exchange->call);
    if (exchange->body.size > JSON_MAX_COMMAND_BYTES)
        return respond_error(exchange->connection, MHD_HTTP_CONTENT_TOO_LARGE, "bad_request",
                             "a command may have at most 64 KiB");
    exchange->call =
        calls_start(server->calls, exchange->connection, buffer_bytes(&exchange->body));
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

/* Refuses the request before its body is read, or makes its exchange. */
static enum MHD_Result admit(const struct settings *settings, struct MHD_Connection *connection,
                             const char *path, const char *method, void **state) {
    const char *host = header(connection, MHD_HTTP_HEADER_HOST);
    if (!access_allows_host(settings, host))
        return respond_error(connection, MHD_HTTP_FORBIDDEN, "forbidden",
                             "unknown host name; give it to the dashboard with --allow-host");
    if (!access_allows_origin(settings, header(connection, MHD_HTTP_HEADER_ORIGIN), host))
        return respond_error(connection, MHD_HTTP_FORBIDDEN, "forbidden",
                             "the request comes from another site; see --allow-host");
    struct exchange found = {find_route(path), find_file(path), .connection = connection};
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
    struct exchange *exchange = *state;
    if (!exchange)
        return admit(server->link->settings, connection, path, method, state);
    if (*piece_size) {
        if (exchange->body.size <= JSON_MAX_COMMAND_BYTES)
            buffer_add(&exchange->body, piece, *piece_size);
        *piece_size = 0;
        return MHD_YES;
    }
    if (exchange->route)
        return exchange->route->serve(server, exchange);
    return respond_bytes(connection, MHD_HTTP_OK, exchange->file->type, exchange->file->content);
}

static void end_exchange(void *context, struct MHD_Connection *connection, void **state,
                         enum MHD_RequestTerminationCode why) {
    (void)context;
    (void)connection;
    (void)why;
    struct exchange *exchange = *state;
    if (!exchange)
        return;
    if (exchange->call)
        call_free(exchange->call);
    buffer_free(&exchange->body);
    free(exchange);
    *state = NULL;
}

enum status server_start(struct server *server, struct link *link, int listening_fd,
                         struct error *error) {
    *server = (struct server){.link = link, .streams = streams_new(link), .calls = calls_new(link)};
    const struct settings *settings = link->settings;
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
        MHD_OPTION_NOTIFY_COMPLETED, end_exchange, NULL, MHD_OPTION_ARRAY, tls, MHD_OPTION_END);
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
    streams_end(server->streams);
    calls_abandon(server->calls, "the dashboard is stopping");
}

/* The library aborts if it is stopped with a connection suspended, and the run that sends the last
 * answers may start new calls. */
void server_stop(struct server *server) {
    if (server->daemon) {
        release_connections(server);
        MHD_run(server->daemon);
        release_connections(server);
        MHD_stop_daemon(server->daemon);
    }
    streams_free(server->streams);
    calls_free(server->calls);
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
