/* A text file in any common encoding, as the plain ASCII that bytes are written in. */
#pragma once

#include "base/buffer.h"

enum capture_kind {
    CAPTURE_TEXT,
    CAPTURE_DOUBTFUL, /* mostly text, with some bytes that well-formed text does not have */
    CAPTURE_BINARY,
};

/* Adds the text with '\n' line ends, and without a terminal's colours. Typographic characters
 * become their ASCII forms, and any other becomes a space. */
enum capture_kind capture_text(struct bytes input, struct buffer *text);
