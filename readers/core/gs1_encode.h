/* GS1 URIs to EPCs, for every scheme that gs1.h decodes. Pure, and safe from any thread. */
#pragma once

#include "base/buffer.h"

#define GS1_NO_FILTER (-1) /* encoded as 0, "all others" */
#define GS1_MAX_FILTER 7

/* Whether the text begins as a URI does, and so is not meant as hex. */
bool gs1_is_uri(const char *text);
/* Whether it begins as a tag URI does. */
bool gs1_is_tag_uri(const char *text);

/* Adds the EPC to `epc` in whole words, or nothing on STATUS_INVALID_ARGUMENT.
 *
 * A pure identity (urn:epc:id:sgtin:0614141.812345.6789) takes `filter`, and 96 bits where its
 * serial allows. A tag URI (urn:epc:tag:sgtin-96:3.0614141.812345.6789) names its own filter value
 * and length, and GID has no filter value, so both ignore `filter`. Letter case matters only in a
 * serial. */
enum status gs1_encode(const char *uri, int filter, struct buffer *epc, struct error *error);
