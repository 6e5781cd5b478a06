/* Firmware upgrade. Each packet is Serial(4) | Last | Size | Data, and is answered Serial | Failed.
 *
 * The manual has the serial numbers end at FFFFFFFF and gives no packet size. The vendor's own
 * library counts on to the last packet and sends 200 bytes in each, and this follows it. */
#include "readers/mu/operations.h"

#include "base/file.h"
#include "base/text.h"

#include <openssl/sha.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#define MAX_IMAGE_BYTES (4 * 1024 * 1024)
#define PACKET_BYTES 200
#define PACKET_MS 5000
#define PROGRESS_STEP_PERCENT 5

static const struct param upgrade_args[] = {
    {"file", PARAM_TEXT, "The image's name within the local firmware folder", .min = 1, .max = 255},
    {"sha256", PARAM_HEX, "Its SHA-256, checked before anything is sent",
     .min = SHA256_DIGEST_LENGTH, .max = SHA256_DIGEST_LENGTH},
    {0},
};
static const struct param upgrade_results[] = {
    {"size_bytes", PARAM_INT, "The image's size", .unit = "bytes"},
    {.name = "packets", PARAM_INT, "The packets that the reader took"},
    {0},
};

static enum status check_name(const struct value *args, struct error *error) {
    const char *name = value_text(args, "file", "");
    if (name[0] == '.' || strchr(name, '/'))
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "file: must be a plain file name, with no '/' and no leading '.'");
    return STATUS_OK;
}

static enum status read_image(const char *folder, const char *name, struct buffer *image,
                              struct error *error) {
    if (!folder)
        return error_set(error, STATUS_FORBIDDEN,
                         "the local configuration names no folder for firmware files");
    char *path = text_format("%s/%s", folder, name);
    struct stat file_info;
    enum status status = STATUS_OK;
    /* A symbolic link could lead out of the folder, and a pipe would never end. */
    if (lstat(path, &file_info) != 0 || !S_ISREG(file_info.st_mode))
        status = error_set(error, STATUS_INVALID_ARGUMENT,
                           "file: the firmware folder has no regular file named \"%s\"", name);
    else if (file_read(path, MAX_IMAGE_BYTES, image, error) != STATUS_OK)
        status = error->code = STATUS_INVALID_ARGUMENT;
    free(path);
    return status;
}

static enum status check_image(struct bytes image, struct bytes expected, struct error *error) {
    uint8_t digest[SHA256_DIGEST_LENGTH];
    if (image.size == 0)
        return error_set(error, STATUS_INVALID_ARGUMENT, "file: it is empty");
    if (!SHA256(image.data, image.size, digest) ||
        !bytes_equal((struct bytes){digest, sizeof digest}, expected))
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "sha256: the file has another SHA-256, so nothing was sent");
    return STATUS_OK;
}

/* Never repeated: the reader might store the same bytes twice. */
static enum status send_packet(const struct call *call, uint32_t serial, bool is_last,
                               struct bytes content) {
    struct error *error = call->error;
    struct buffer data = {0};
    buffer_add_big(&data, serial, 4);
    buffer_add_bytes(&data, BYTES(is_last, (uint8_t)content.size));
    buffer_add_bytes(&data, content);
    struct frame reply;
    enum status status = reader_request(call->reader, operation_code(call->operation),
                                        buffer_bytes(&data), PACKET_MS, &reply, error);
    buffer_free(&data);
    if (status == STATUS_TIMEOUT && is_last)
        return error->code = STATUS_OUTCOME_UNKNOWN;
    if (status != STATUS_OK)
        return status;

    if (reply.data.size == 1 && mu_check_status(reply.data.data[0], error) != STATUS_OK)
        return error->code;
    struct cursor in = cursor_over(reply.data);
    uint32_t confirmed = cursor_u32(&in);
    uint8_t failed = cursor_u8(&in);
    if (in.overrun || confirmed != serial)
        return error_set(error, STATUS_READER_ERROR, "the reader did not confirm its number");
    if (failed && is_last)
        return error_vendor(error, STATUS_OUTCOME_UNKNOWN, failed,
                            "the reader's answer means failure by the manual and completion by "
                            "the vendor's library; see what version reader.info gives");
    return failed ? error_vendor(error, STATUS_READER_ERROR, failed, "the reader refused it")
                  : STATUS_OK;
}

static enum status send_image(const struct call *call, struct bytes image) {
    unsigned packets = (unsigned)((image.size + PACKET_BYTES - 1) / PACKET_BYTES);
    int reported = 0;
    for (unsigned serial = 0; serial < packets; serial++) {
        struct bytes content = bytes_slice(image, serial * PACKET_BYTES, PACKET_BYTES);
        if (send_packet(call, serial, serial + 1 == packets, content) != STATUS_OK)
            return error_prefix(call->error, "packet %u of %u", serial + 1, packets);
        int percent = (int)((serial + 1) * 100 / packets);
        if (percent / PROGRESS_STEP_PERCENT > reported / PROGRESS_STEP_PERCENT) {
            sink_event(
                reader_sink(call->reader),
                (struct reader_event){EVENT_PROGRESS, percent, .message = call->operation->name});
            reported = percent;
        }
    }
    value_put_int(call->result, "size_bytes", (int64_t)image.size);
    value_put_int(call->result, "packets", packets);
    return STATUS_OK;
}

static enum status upgrade(const struct call *call) {
    struct buffer image = {0};
    enum status status = read_image(reader_firmware_folder(call->reader),
                                    value_text(call->args, "file", ""), &image, call->error);
    if (status == STATUS_OK)
        status = check_image(buffer_bytes(&image), value_bytes(call->args, "sha256"), call->error);
    if (status == STATUS_OK)
        status = send_image(call, buffer_bytes(&image));
    buffer_free(&image);
    return status;
}

const struct operation mu_firmware_operations[] = {
    {"mu.upgrade_application", "Replaces the reader's application firmware, reporting progress",
     "4C", upgrade_args, upgrade_results, OP_REBOOTS | OP_KEEPS_READER, GUARD_FIRMWARE,
     .run = upgrade, .check = check_name},
    {"mu.upgrade_baseband", "Replaces the radio's baseband firmware, reporting progress", "4D",
     upgrade_args, upgrade_results, OP_REBOOTS | OP_KEEPS_READER, GUARD_FIRMWARE, .run = upgrade,
     .check = check_name},
    {0},
};
