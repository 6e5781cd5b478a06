/* The checks that readers and tags use. */
#pragma once

#include "base/bytes.h"

uint8_t checksum_sum(struct bytes bytes);
uint8_t checksum_xor(struct bytes bytes);
/* Polynomial 0x1021, high bit first, with no final inversion. */
uint16_t checksum_ccitt(uint16_t initial, struct bytes bytes);
/* CRC-16/GENIBUS, which Gen2 tags compute over PC and EPC. */
uint16_t checksum_gen2(struct bytes bytes);
/* CRC-16/MCRF4XX: polynomial 0x8408, low bit first, from 0xFFFF. */
uint16_t checksum_mcrf4xx(struct bytes bytes);
