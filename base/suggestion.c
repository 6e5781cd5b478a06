/* A name is likely if the given one differs from it by few typos for its length, or if one of the
 * two is the start or a word of the other. A wrong guess misleads, so otherwise there is none. */
#include "base/suggestion.h"

#include "base/text.h"

#include <stdint.h>
#include <string.h>
#include <strings.h>

#define WORD_SEPARATORS "._-"
#define SHORTEST_PART 3
#define LONGEST_UNIT 3
#define UNLIKELY SIZE_MAX

/* Words that both start with do not count towards the length: "tag.foo" is not near "tag.lock". */
static size_t count_typos(const char *given, const char *name) {
    size_t shared = 0;
    for (size_t i = 0; given[i] && given[i] == name[i]; i++)
        if (strchr(WORD_SEPARATORS, given[i]))
            shared = i + 1;
    size_t length = strlen(strlen(given) > strlen(name) ? given : name) - shared;
    size_t allowed = length >= 12 ? 3 : length >= 7 ? 2 : length + shared >= 3 ? 1 : 0;
    size_t typos = text_distance(given, name);
    return typos <= allowed ? typos : UNLIKELY;
}

/* Whether the first `length` characters of `part` are one or more whole words of `whole`. */
static bool has_words(const char *whole, const char *part, size_t length) {
    for (const char *word = whole; length >= SHORTEST_PART && *word;) {
        if (strncasecmp(word, part, length) == 0 && strchr(WORD_SEPARATORS, word[length]))
            return true;
        word += strcspn(word, WORD_SEPARATORS);
        word += *word != '\0';
    }
    return false;
}

static size_t length_without_unit(const char *name) {
    const char *unit = strrchr(name, '_');
    return unit && strlen(unit + 1) <= LONGEST_UNIT ? (size_t)(unit - name) : strlen(name);
}

/* One typo is likeliest, then a missing unit ("power" for "power_dbm"), then more typos. */
static size_t cost_of(const char *given, const char *name) {
    size_t length = strlen(given);
    size_t stem = length_without_unit(name);
    size_t typos = count_typos(given, name);
    bool starts_name = length >= SHORTEST_PART && strncasecmp(name, given, length) == 0;
    bool extends_name = strlen(name) > SHORTEST_PART && strncasecmp(given, name, strlen(name)) == 0;
    if (typos <= 1)
        return typos;
    if (starts_name && length == stem)
        return 2;
    if (typos != UNLIKELY)
        return 1 + typos;
    /* "max_mb" without its unit says too little to match "max_retries". */
    if (starts_name || extends_name || has_words(name, given, length) ||
        has_words(given, name, stem > SHORTEST_PART ? stem : strlen(name)))
        return 5 + text_distance(given, name);
    return UNLIKELY;
}

void suggestion_offer(struct suggestion *suggestion, const char *name) {
    size_t cost = cost_of(suggestion->given, name);
    if (cost < (suggestion->name ? suggestion->cost : UNLIKELY)) {
        suggestion->name = name;
        suggestion->cost = cost;
    }
}
