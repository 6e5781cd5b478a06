#pragma GCC diagnostic ignored "-Wunused-parameter"
#include "gateway/passes/config.h"
enum status passes_config_check(const struct value *document, struct error *error) {
    return 0;
}
#include "gateway/passes/passes.h"
struct passes *passes_new(const struct passes_options *options, const struct value *document) {
    return 0;
}
void passes_configure(struct passes *passes, const struct value *document, struct stamp now) {
}
int64_t passes_work(struct passes *passes, struct stamp now) {
    return NEVER;
}
void passes_check_file(struct passes *passes) {
}
void passes_free(struct passes *passes) {
}
struct reader_passes *reader_passes_new(struct passes *passes, const char *name,
                                        const struct reader_passes_callbacks *callbacks) {
    return 0;
}
void reader_passes_free(struct reader_passes *reader) {
}
void reader_passes_describe_health(struct reader_passes *reader, struct value *record) {
}
void reader_passes_tag(struct reader_passes *reader, const struct tag_report *report) {
}
void reader_passes_looked(struct reader_passes *reader, int64_t duration_ms, antenna_set antennas,
                          struct stamp now) {
}
void reader_passes_trigger(struct reader_passes *reader, enum pass_change change,
                           struct stamp now) {
}
void reader_passes_status(struct reader_passes *reader, const struct reader_status *status,
                          struct stamp now) {
}
const struct param pass_keys[] = {{0}};
