/* The frames of the r600 and mu models, both ways: A0, Len, Address, Cmd, data, Check. Len counts
 * what follows it, and all the bytes add up to zero. */
#pragma once

#include "simulator/model.h"

/* Serves as a model's `scan`. */
enum sim_scan sim_a0_scan(struct sim_reader *reader, struct bytes input,
                          struct sim_request *request);
/* Sends up to 252 bytes of data, from the reader's own address. */
void sim_a0_send(struct sim_reader *reader, uint8_t code, struct bytes data);
