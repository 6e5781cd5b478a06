/* EPCs as `rfid2mqtt encode` keeps them: upper-case hex text. */
#pragma once

#include "readers/core/report.h"

#define HEX_TEXT_SIZE (2 * MAX_EPC_BYTES + 1)

/* What the EPC stands for. One GTIN and serial have one identity, whatever the filter value, the
 * company prefix's length and the scheme's: "sgtin 80614141123458 6789". Other EPCs are their own.
 */
void encode_identity(const char *epc, char out[HEX_TEXT_SIZE]);
/* A new record with "epc" and, if it has one, "uri". */
struct value *encode_describe_epc(const char *epc);
/* Puts the file and the line before the message. */
enum status encode_locate_error(const char *path, struct error *error);
