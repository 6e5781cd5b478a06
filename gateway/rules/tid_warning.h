/* An entry with a TID matches nothing at a reader that reads none. The configuration check cannot
 * see the entries of a file or a command, so those are looked at whenever they change. */
#pragma once

#include "gateway/lists/lists.h"
#include "gateway/rules/rule_set.h"

/* A new record of the lists that rules use at such a reader, for tid_warning_check(). */
struct value *tid_warning_lists(const struct rule_set *set);
void tid_warning_check(struct value *watched, struct lists *lists);
