/* What the gateway wants to know of its own certificate. */
#pragma once

#include "base/error.h"

#include <stdint.h>

struct mqtt_certificate {
    char common_name[256]; /* empty if it has none; any text, so check it before use as a name */
    int64_t expires_wall_ms;
    char fingerprint[65]; /* SHA-256, in hex */
};

/* Reads the first certificate of a PEM file. */
enum status mqtt_certificate_read(const char *path, struct mqtt_certificate *certificate,
                                  struct error *error);
