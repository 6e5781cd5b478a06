#include "readers/transport/ports.h"

#include "base/memory.h"
#include "base/text.h"

#include <glob.h>
#include <libserialport.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Not sp_list_ports(): it opens built-in ports to test them, and misses a container's nodes. */
static const char *const port_patterns[] = {
    "/dev/ttyUSB*", "/dev/ttyACM*", "/dev/ttyAMA*", "/dev/ttyCH*",
    "/dev/ttymxc*", "/dev/ttySC*",  "/dev/rfcomm*", "/dev/ttyS[0-9]*",
};

/* The kernel makes ttyS nodes whether or not a UART is behind them; those have type 0. */
static bool is_placeholder(const char *port) {
    char *path = text_format("/sys/class/tty/%s/type", strrchr(port, '/') + 1);
    FILE *file = fopen(path, "re");
    free(path);
    if (!file)
        return false;
    int first = fgetc(file);
    fclose(file);
    return first == '0';
}

static void add_description(const char *path, struct value *entry) {
    struct sp_port *port = NULL;
    if (sp_get_port_by_name(path, &port) != SP_OK)
        return;
    if (sp_get_port_description(port))
        value_put_text(entry, "description", sp_get_port_description(port));
    int vendor = 0;
    int product = 0;
    if (sp_get_port_usb_vid_pid(port, &vendor, &product) == SP_OK) {
        char id[16];
        snprintf(id, sizeof id, "%04X:%04X", (unsigned)vendor, (unsigned)product);
        value_put_text(entry, "usb_id", id);
    }
    sp_free_port(port);
}

static struct value *links_to(const char *path, const glob_t *links) {
    struct value *names = value_new_list();
    for (size_t i = 0; i < links->gl_pathc; i++) {
        char *target = realpath(links->gl_pathv[i], NULL);
        if (text_equal(target, path))
            value_append(names, value_new_text(links->gl_pathv[i]));
        free(target);
    }
    return names;
}

struct value *ports_list(void) {
    glob_t ports = {0};
    glob_t links = {0};
    for (size_t i = 0; i < COUNT_OF(port_patterns); i++)
        glob(port_patterns[i], i ? GLOB_APPEND : 0, NULL, &ports);
    glob("/dev/serial/by-*/*", 0, NULL, &links);
    struct value *list = value_new_list();
    for (size_t i = 0; i < ports.gl_pathc; i++) {
        const char *path = ports.gl_pathv[i];
        if (is_placeholder(path))
            continue;
        struct value *entry = value_append(list, value_new_record());
        value_put_text(entry, "port", path);
        add_description(path, entry);
        value_put(entry, "links", links_to(path, &links));
    }
    globfree(&ports);
    globfree(&links);
    return list;
}
