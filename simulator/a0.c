#include "simulator/a0.h"

#include <string.h>

#define HEAD 0xA0

static uint8_t sum_of(struct bytes bytes) {
    unsigned sum = 0;
    while (bytes.size)
        sum += bytes.data[--bytes.size];
    return (uint8_t)sum;
}

void sim_a0_send(struct sim_reader *reader, uint8_t code, struct bytes data) {
    uint8_t frame[2 + UINT8_MAX] = {HEAD, (uint8_t)(data.size + 3), (uint8_t)reader->address, code};
    size_t size = 4 + data.size;
    if (data.size > 0)
        memcpy(frame + 4, data.data, data.size);
    frame[size] = (uint8_t)-sum_of((struct bytes){frame, size});
    sim_send(reader, (struct bytes){frame, size + 1});
}

enum sim_scan sim_a0_scan(struct sim_reader *reader, struct bytes input,
                          struct sim_request *request) {
    (void)reader;
    if (input.data[0] != HEAD || (input.size > 1 && input.data[1] < 3))
        return SIM_SKIP;
    if (input.size < 2 || input.size < input.data[1] + 2U)
        return SIM_NEED_MORE;
    request->bytes = bytes_slice(input, 0, input.data[1] + 2U);
    request->address = input.data[2];
    request->code = input.data[3];
    request->data = bytes_slice(input, 4, input.data[1] - 3U);
    return sum_of(request->bytes) ? SIM_SKIP : SIM_REQUEST;
}
