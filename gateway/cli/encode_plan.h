/* The EPCs that `rfid2mqtt encode` is to give out, in order: a range of serials, or a file's rows.
 */
#pragma once

#include "gateway/cli/encode_epc.h"

#define MAX_PLAN_ROWS 1000000

struct encode_plan;

/* `serials` is "A-B". Errors name the flag. */
struct encode_plan *encode_plan_of_serials(const char *gtin, int prefix_digits, const char *serials,
                                           int filter, struct error *error);
/* Each row, over `common_args`, must be a valid tag.commission. Errors have their line. */
struct encode_plan *encode_plan_of_csv(struct bytes file, int filter,
                                       const struct value *common_args, struct error *error);
void encode_plan_free(struct encode_plan *plan);

/* A list of the names in a file's header that mean nothing here, or NULL. */
const struct value *encode_plan_ignored_columns(const struct encode_plan *plan);
uint64_t encode_plan_size(const struct encode_plan *plan);
void encode_plan_epc(const struct encode_plan *plan, uint64_t index, char out[HEX_TEXT_SIZE]);
/* Whether an EPC of the plan has the same identity. */
bool encode_plan_has(const struct encode_plan *plan, const char *epc);
/* Adds what the EPC's row has for tag.commission. False if a file has no such row. */
bool encode_plan_add_args(const struct encode_plan *plan, const char *epc, struct value *args);
/* Checks arguments of tag.commission that lack only the tag's name and its new EPC. */
enum status encode_check_args(const struct value *args, struct error *error);
