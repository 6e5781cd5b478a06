/* The configuration that a gateway would start with, for a program that is not that gateway. */
#pragma once

#include "base/value.h"

/* A new document: `local` under the stored overlays. Writes nothing, and warns of what a gateway
 * would set aside. */
struct value *preview_document(const struct value *local);
