/* What differs from module to module. The versions of the Nano, the Hecto and the Silion are those
 * of real modules. */
#include "simulator/mercury/state.h"

const struct choice sim_mercury_module_names[] = {
    {"m6e", 0}, {"micro", 1}, {"nano", 2}, {"hecto", 3}, {"silion", 4}, {0},
};

const struct sim_mercury_module sim_mercury_modules[] = {
    {
        MERCURY_M6E,
        {0x10, 0x11, 0x16, 0, 0x18, 0, 0, 1, 0x20, 0x18, 0x05, 0x24, 1, 0x21, 1, 2},
        .max_ports = SIM_MAX_SERIAL_ANTENNAS,
        .min_power = 500,
        .max_power = 3150,
        .default_power = 3000,
        .can_sleep = true,
        .regions = {1, 4, 6, 8, 9, 11, 12, 255},
    },
    {
        MERCURY_M6E,
        {0x12, 0x12, 0x13, 0, 0x20, 0, 0, 1, 0x20, 0x18, 0x05, 0x24, 1, 0x09, 1, 2},
        .max_ports = 2,
        .max_power = 3000,
        .default_power = 3000,
        .can_sleep = true,
        .regions = {1, 4, 5, 6, 8, 9, 11, 12, 13, 14, 255},
    },
    {
        MERCURY_M6E,
        {0x14, 0x12, 0x08, 0, 0x30, 0, 0, 2, 0x20, 0x18, 0x07, 0x18, 1, 0x09, 0, 0x1B},
        .max_ports = 1,
        .max_power = 2700,
        .default_power = 2700,
        .regions = {13, 4, 5, 6, 8, 9, 11, 12, 14, 255},
    },
    {
        MERCURY_M7E,
        {0x23, 0x01, 0x06, 0, 0x38, 0, 2, 1, 0x20, 0x24, 0x09, 0x13, 2, 0x01, 6, 8},
        .max_ports = 1,
        .max_power = 2700,
        .default_power = 2700,
        .regions = {1, 4, 5, 6, 8, 9, 11, 12, 13, 14, 255},
    },
    {
        MERCURY_SILION,
        {0x22, 0x02, 0x11, 0, 0x31, 0, 0, 0x20, 0x20, 0x25, 0x07, 0x14, 0x25, 0x07, 0x14, 0},
        .max_ports = SIM_MAX_SERIAL_ANTENNAS,
        .max_power = 3300,
        .default_power = 3300,
        .regions = {1, 6, 8, 10, 255},
    },
};
