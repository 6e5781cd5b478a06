/* A packed entry:
 *
 *     kind and flags 1 | size 1, key | with HAS_TID: size 1, TID | with HAS_NAME: size 1, name
 */
#include "gateway/lists/entry.h"

#include "base/param.h"
#include "config/hex_cell.h"
#include "readers/core/epc_pattern.h"
#include "readers/core/gs1.h"
#include "readers/core/gs1_encode.h"
#include "readers/core/gs1_scheme.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>

#define KIND_BITS 0x03
#define HAS_TID 0x04
#define HAS_NAME 0x08
#define MAX_PATTERN_CHARACTERS 128

static const struct param entry_keys[] = {
    {"epc", PARAM_TEXT, .help = "An EPC, a pattern or a GS1 URI"},
    {"tid", PARAM_TEXT, "The TID that the tag must have", .optional = true},
    {"name", PARAM_TEXT, "What events call the tag", .optional = true},
    {0},
};

static void pack_part(struct buffer *packed, struct bytes part) {
    buffer_add_u8(packed, (unsigned)part.size);
    buffer_add_bytes(packed, part);
}

void list_entry_pack(struct buffer *packed, const struct list_entry *entry) {
    buffer_add_u8(packed, entry->kind | (entry->tid.size ? HAS_TID : 0U) |
                              (entry->name.size ? HAS_NAME : 0U));
    pack_part(packed, entry->key);
    if (entry->tid.size)
        pack_part(packed, entry->tid);
    if (entry->name.size)
        pack_part(packed, entry->name);
}

struct list_entry list_entry_unpack(struct cursor *packed) {
    unsigned flags = cursor_u8(packed);
    struct list_entry entry = {.kind = flags & KIND_BITS};
    entry.key = cursor_take(packed, cursor_u8(packed));
    if (flags & HAS_TID)
        entry.tid = cursor_take(packed, cursor_u8(packed));
    if (flags & HAS_NAME)
        entry.name = cursor_take(packed, cursor_u8(packed));
    if (entry.kind > ENTRY_PATTERN || entry.key.size == 0 ||
        entry.name.size >= LIST_ENTRY_NAME_SIZE ||
        (entry.kind == ENTRY_PATTERN && entry.key.data[entry.key.size - 1] != '\0'))
        packed->overrun = true;
    return entry;
}

static enum status parse_hex(const char *what, const char *text, size_t max_bytes,
                             struct buffer *out, struct error *error) {
    size_t size_before = out->size;
    if (hex_cell_parse(text, out, error)) {
        struct error cause = *error;
        return error_at(error, 0, "the %s \"%.80s\" %s", what, text, cause.message);
    }
    if (out->size - size_before > max_bytes)
        return error_at(error, 0, "the %s is longer than %zu bytes", what, max_bytes);
    return STATUS_OK;
}

static enum status parse_key(const char *text, enum entry_kind *kind, struct buffer *key,
                             struct error *error) {
    if (gs1_is_uri(text)) {
        if (gs1_encode(text, GS1_NO_FILTER, key, error))
            return error_prefix(error, "\"%.120s\"", text);
        bool has_any_filter = !gs1_is_tag_uri(text) && key->data[0] != GID_HEADER;
        *kind = has_any_filter ? ENTRY_IDENTITY : ENTRY_EPC;
        return STATUS_OK;
    }
    if (!strpbrk(text, "*?")) {
        *kind = ENTRY_EPC;
        return *text ? parse_hex("EPC", text, MAX_EPC_BYTES, key, error)
                     : error_at(error, 0, "the EPC is empty");
    }
    *kind = ENTRY_PATTERN;
    for (const char *at = text; *at; at++) {
        if (at[0] == '0' && tolower((unsigned char)at[1]) == 'x')
            at++;
        else if (!strchr(" :-", *at))
            buffer_add_u8(key, (unsigned)toupper((unsigned char)*at));
    }
    if (key->size > MAX_PATTERN_CHARACTERS || !epc_pattern_is_valid(buffer_text(key)))
        return error_at(error, 0, "\"%.80s\" is not a pattern of up to %d hex digits, ? and *",
                        text, MAX_PATTERN_CHARACTERS);
    buffer_add_u8(key, '\0');
    return STATUS_OK;
}

enum status list_entry_parse(const char *epc, const char *tid, const char *name,
                             struct buffer *packed, struct error *error) {
    struct list_entry entry = {.name = bytes_of_text(name)};
    if (entry.name.size >= LIST_ENTRY_NAME_SIZE)
        return error_at(error, 0, "the name is longer than %d bytes", LIST_ENTRY_NAME_SIZE - 1);
    struct buffer parts = {0};
    enum status status = parse_key(epc, &entry.kind, &parts, error);
    size_t key_size = parts.size;
    if (!status && *tid)
        status = parse_hex("TID", tid, MAX_TID_BYTES, &parts, error);
    if (!status) {
        entry.key = bytes_slice(buffer_bytes(&parts), 0, key_size);
        entry.tid = bytes_slice(buffer_bytes(&parts), key_size, MAX_TID_BYTES);
        list_entry_pack(packed, &entry);
    }
    buffer_free(&parts);
    return status;
}

static enum status parse_item(const struct value *item, struct buffer *packed,
                              struct error *error) {
    if (item->type == VALUE_TEXT)
        return list_entry_parse(item->text, "", "", packed, error);
    const struct value *epc = item->type == VALUE_RECORD ? value_get(item, "epc") : item;
    if (value_is(epc, VALUE_INT) || value_is(epc, VALUE_REAL))
        return error_at(error, 0, "an EPC must stand in quotes, since a number loses digits");
    if (item->type != VALUE_RECORD)
        return error_at(error, 0, "must be text, or an object with epc, tid and name");
    struct value *record = value_copy(item);
    enum status status = param_check(entry_keys, record, "", error);
    if (!status)
        status = list_entry_parse(value_text(record, "epc", ""), value_text(record, "tid", ""),
                                  value_text(record, "name", ""), packed, error);
    value_free(record);
    return status;
}

enum status list_entries_parse(const struct value *tags, const char *path, struct buffer *packed,
                               struct error *error) {
    size_t size_before = packed->size;
    for (size_t i = 0; i < value_count(tags); i++) {
        if (parse_item(value_at(tags, i), packed, error)) {
            packed->size = size_before;
            error->line = value_at(tags, i)->line;
            return error_prefix(error, "%s[%zu]", path, i);
        }
    }
    return STATUS_OK;
}

struct value *list_entry_describe(const struct list_entry *entry) {
    struct value *record = value_new_record();
    if (entry->kind == ENTRY_PATTERN)
        value_put_text(record, "epc", (const char *)entry->key.data);
    else
        value_put_bytes(record, "epc", entry->key);
    struct gs1 gs1;
    if (entry->kind == ENTRY_IDENTITY && gs1_decode(entry->key, &gs1))
        value_put_text(record, "uri", gs1.uri);
    if (entry->tid.size)
        value_put_bytes(record, "tid", entry->tid);
    char name[LIST_ENTRY_NAME_SIZE] = "";
    if (bytes_copy((uint8_t *)name, sizeof name - 1, entry->name))
        value_put_text(record, "name", name);
    return record;
}

struct value *list_entry_as_written(const struct list_entry *entry) {
    struct value *record = list_entry_describe(entry);
    struct value *uri = value_take(record, "uri");
    if (uri)
        value_replace(value_get(record, "epc"), uri);
    return record;
}
