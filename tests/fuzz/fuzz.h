/* What the fuzz targets share. A broken property aborts, and libFuzzer keeps the input. */
#pragma once

#include "readers/core/driver.h"

#define REQUIRE(property) ((property) ? (void)0 : fuzz_fail(#property, __FILE__, __LINE__))

_Noreturn void fuzz_fail(const char *property, const char *file, int line);

/* An error has a code and says something. */
void require_explained(const struct error *error);
/* The strict reader takes the text. The caller frees the result. */
struct value *require_json(struct bytes text);
/* What a subscriber would see of the value. The caller frees the result. */
struct value *require_publishable(const struct value *value);
/* A report keeps to the limits that the pipeline and the outbox rely on. */
void require_sound_report(const struct tag_report *report);

/* A length byte and up to that many bytes. */
struct bytes take_piece(struct cursor *input);
/* The bytes before the next NUL, or the rest. */
struct bytes take_section(struct cursor *input);
/* Adds a frame as the driver's readers send it, with a good check: `body` is its code and data. */
void add_reply(const struct driver *driver, struct bytes body, struct buffer *out);

/* The targets. Each file says how it reads its input. */
void fuzz_capture(struct bytes input);
void fuzz_commands(struct bytes input);
void fuzz_config(struct bytes input);
void fuzz_encode(struct bytes input);
void fuzz_epc(struct bytes input);
void fuzz_frames(const struct driver *driver, struct bytes input);
void fuzz_cabinets(struct bytes input);
void fuzz_lists(struct bytes input);
void fuzz_records(struct bytes input);
void fuzz_remote(struct bytes input);
void fuzz_replies(struct bytes input);
void fuzz_telnet(struct bytes input);
