/* NAME=VALUE words: the syntax of the control channel, of tag files and of some flags. */
#pragma once

#include "base/param.h"

/* Puts one word into a record, as text. A word with no '=' is a flag that is true. */
void words_put(struct value *record, const char *word);
/* A record of the words of `line`, which is modified. A first word with no '=' is the value of
 * `first_key`. */
struct value *words_parse(char *line, const char *first_key);
