/* GS1's EPCIS 2.0: an ObjectEvent for each read, pass and presence event. */
#pragma once

#include "gateway/format/format.h"

/* For channels of every kind. Events that EPCIS has no word for, such as a lost antenna, leave in
 * the native envelope. */
extern const struct format format_epcis;

/* New settings, from the whole checked configuration, for a reader's tags and events or, with a
 * NULL reader, for presence. */
struct value *epcis_settings(const struct value *document, const char *reader);
