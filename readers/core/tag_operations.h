/* The common `tag.` operations, for every driver with a `tag_access`. */
#pragma once

#include "readers/core/operation.h"

extern const struct operation tag_operations[];
