/* The vendor operations, by subject. Each file has a table for each dialect that has the subject.
 */
#pragma once

#include "readers/core/gen2_args.h"
#include "readers/d840/inventory.h"

extern const struct operation d840_inventory_operations[];
extern const struct operation d840_automatic_operations[];
extern const struct operation d840_tag_operations[];
extern const struct operation d840_em4325_operations[];
extern const struct operation d840_iso6b_operations[];
extern const struct operation d840_reader_operations[];
extern const struct operation d840_radio_operations[];

extern const struct operation uhfreader18_inventory_operations[];
extern const struct operation uhfreader18_automatic_operations[];
extern const struct operation uhfreader18_tag_operations[];
extern const struct operation uhfreader18_reader_operations[];

extern const struct operation uhfreader188_inventory_operations[];
extern const struct operation uhfreader188_automatic_operations[];
extern const struct operation uhfreader188_tag_operations[];
extern const struct operation uhfreader188_reader_operations[];

/* arguments.c: rows that several subjects share, for PARAM_INCLUDE, and what reads them. */

/* As gen2_select_check(), and also checks this reader's limit on `select_bit`. */
enum status d840_check_mask(const struct value *args, struct error *error);

/* `q` and `session`; the first table adds what 01, 18 and 75 have besides. */
extern const struct param d840_listing_args[];
extern const struct param d840_plain_query_args[];
/* `bank` and `word`, with two bytes for the word. */
extern const struct param d840_address_args[];
extern const struct param d840_password_args[];
/* The query given by the rows above and by `antenna`, `target` and `scan_time_ms`. */
struct d840_query d840_query_from(const struct value *args, uint8_t code);

extern const struct param d840_tags_result[];

/* Some commands both get and set: bit 7 clear gets the value, and bit 7 set stores the lower
 * bits. These rows supply that bit. */
extern const struct param d840_get_flag_args[];
extern const struct param d840_set_flag_args[];

/* Runs an operation whose arguments are encoded by their rows, and whose reply is a tag list. */
enum status d840_run_listing(const struct call *call);
/* Sends the operation's command to the step's tag, and decodes the reply by its `results`. */
enum status d840_call_tag(const struct call *call, const struct tag_step *step, struct bytes prefix,
                          struct bytes arguments, struct bytes suffix);
/* Serves an operation on the named tag whose arguments, if any, lie before the password. */
enum status d840_run_on_tag(const struct call *call);
