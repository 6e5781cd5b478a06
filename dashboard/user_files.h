/* Reads what users type and upload with the gateway's own parsers, so that the page takes exactly
 * what the gateway's files take. An error has its line. */
#pragma once

#include "dashboard/respond.h"

/* The result has "value", and "lines": the line of each key, by its dotted path. */
enum MHD_Result respond_parsed_json(struct MHD_Connection *connection, struct bytes text);
/* The result has "tags", as list.replace takes them. */
enum MHD_Result respond_parsed_list(struct MHD_Connection *connection, struct bytes text);
