#pragma GCC diagnostic ignored "-Wunused-parameter"
#include "gateway/rules/config.h"
enum status rules_config_check(const struct value *document, struct error *error) {
    return 0;
}
#include "gateway/rules/rules.h"
struct rules *rules_new(const struct rules_options *options, const struct value *document) {
    return 0;
}
void rules_start(struct rules *rules, struct commands *commands) {
}
void rules_configure(struct rules *rules, const struct value *document) {
}
int64_t rules_work(struct rules *rules) {
    return NEVER;
}
void rules_describe_health(struct rules *rules, struct value *record) {
}
void rules_close(struct rules *rules) {
}
void rules_free(struct rules *rules) {
}
void rules_take_read(struct rules *rules, const char *reader, const struct tag_report *report) {
}
void rules_take_presence(struct rules *rules, struct stamp time, const struct value *event) {
}
void rules_take_pass(struct rules *rules, const char *reader, struct stamp time,
                     const struct value *pass) {
}
static const struct param keys[] = {{0}};
const struct param rule_block = {.type = PARAM_RECORD, .fields = keys};
