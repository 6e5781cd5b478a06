/* The commands ports.list and ports.detect. Each detection has a thread of its own. */
#pragma once

#include "gateway/commands/commands.h"
#include "readers/worker/pool.h"

struct port_operations;

/* Registers the commands. */
struct port_operations *port_operations_new(struct commands *commands, struct reader_pool *pool);
/* After commands_close. It ends the detections, which are answered `offline`. */
void port_operations_free(struct port_operations *operations);
/* Call when the gateway applies a document. */
void port_operations_configure(struct port_operations *operations, const struct value *document);
