/* One libFuzzer program for all targets. FUZZ_TARGET names one, or a driver for its frames. */
#include "tests/fuzz/fuzz.h"

#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "readers/registry.h"

#include <stdio.h>
#include <stdlib.h>

static const struct {
    const char *name;
    void (*run)(struct bytes input);
} targets[] = {
    {"capture", fuzz_capture},   {"commands", fuzz_commands}, {"config", fuzz_config},
    {"epc", fuzz_epc},           {"records", fuzz_records},   {"remote", fuzz_remote},
    {"replies", fuzz_replies},   {"encode", fuzz_encode},     {"lists", fuzz_lists},
    {"cabinets", fuzz_cabinets}, {"telnet", fuzz_telnet},
};

static void run_target(const char *name, struct bytes input) {
    for (size_t i = 0; i < COUNT_OF(targets); i++) {
        if (text_equal(name, targets[i].name)) {
            targets[i].run(input);
            return;
        }
    }
    for (const struct driver *const *driver = all_drivers; *driver; driver++) {
        if (text_equal(name, (*driver)->name)) {
            fuzz_frames(*driver, input);
            return;
        }
    }
    fputs("FUZZ_TARGET must name a target; scripts/fuzz --help lists them\n", stderr);
    _Exit(2);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    log_set_level(LOG_LEVEL_ERROR);
    run_target(getenv("FUZZ_TARGET"), (struct bytes){data, size});
    return 0;
}
