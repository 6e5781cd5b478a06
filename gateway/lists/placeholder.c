#pragma GCC diagnostic ignored "-Wunused-parameter"
#include "gateway/lists/config.h"
enum status lists_config_check(const struct value *document, struct error *error) {
    return 0;
}
enum status lists_config_check_name(const struct value *document, const struct value *name,
                                    const char *path, struct error *error) {
    return 0;
}
#include "gateway/lists/lists.h"
struct lists *lists_new(struct state_dir *state_dir, const struct waker *waker,
                        const struct value *document) {
    return 0;
}
void lists_configure(struct lists *lists, const struct value *document) {
}
void lists_free(struct lists *lists) {
}
void lists_describe_health(struct lists *lists, struct value *record) {
}
enum list_match lists_match(struct lists *lists, const char *list, struct list_tag tag,
                            char name[LIST_ENTRY_NAME_SIZE]) {
    return 0;
}
bool lists_compare(struct lists *lists, const char *list, const struct list_tag *tags, size_t count,
                   bool *is_listed, struct value *missing, size_t limit, size_t *missing_count) {
    return 0;
}
static const struct param keys[] = {{0}};
const struct param list_block = {.type = PARAM_RECORD, .fields = keys};
