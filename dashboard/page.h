/* The files of page/, which the build embeds. */
#pragma once

#include "base/bytes.h"

struct page_file {
    const char *path; /* "/index.html" */
    const char *type;
    struct bytes content;
};

/* Ends with {0}. */
extern const struct page_file page_files[];
