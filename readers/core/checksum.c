#include "readers/core/checksum.h"

uint8_t checksum_sum(struct bytes bytes) {
    unsigned sum = 0;
    for (size_t i = 0; i < bytes.size; i++)
        sum += bytes.data[i];
    return (uint8_t)sum;
}

uint8_t checksum_xor(struct bytes bytes) {
    uint8_t parity = 0;
    for (size_t i = 0; i < bytes.size; i++)
        parity ^= bytes.data[i];
    return parity;
}

uint16_t checksum_ccitt(uint16_t initial, struct bytes bytes) {
    unsigned crc = initial;
    for (size_t i = 0; i < bytes.size; i++) {
        crc ^= (unsigned)bytes.data[i] << 8;
        for (int bit = 0; bit < 8; bit++)
            crc = crc & 0x8000 ? crc << 1 ^ 0x1021 : crc << 1;
    }
    return (uint16_t)crc;
}

uint16_t checksum_gen2(struct bytes bytes) {
    return (uint16_t)~checksum_ccitt(0xFFFF, bytes);
}

uint16_t checksum_mcrf4xx(struct bytes bytes) {
    unsigned crc = 0xFFFF;
    for (size_t i = 0; i < bytes.size; i++) {
        crc ^= bytes.data[i];
        for (int bit = 0; bit < 8; bit++)
            crc = crc & 1 ? crc >> 1 ^ 0x8408 : crc >> 1;
    }
    return (uint16_t)crc;
}
