#include "simulator/words.h"

#include "base/memory.h"

#include <stdlib.h>
#include <string.h>

void words_put(struct value *record, const char *word) {
    size_t length = strcspn(word, "=");
    char *name = memory_copy(word, length);
    value_put_text(record, name, word[length] ? word + length + 1 : "true");
    free(name);
}

struct value *words_parse(char *line, const char *first_key) {
    struct value *record = value_new_record();
    for (const char *word; (word = strtok_r(line, " \t\r", &line));) {
        if (!value_count(record) && !strchr(word, '='))
            value_put_text(record, first_key, word);
        else
            words_put(record, word);
    }
    return record;
}
