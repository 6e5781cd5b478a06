#include "gateway/pipeline/epcis_keys.h"

#include "base/text.h"

#include <string.h>

#define LETTERS "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"
#define DIGITS "0123456789"

const struct param epcis_keys[] = {
    {"read_point", PARAM_TEXT,
     "Where tags are read, as a URI such as urn:epc:id:sgln:0614141.00777.0", .min = 1, .max = 256,
     .optional = true},
    {"biz_step", PARAM_TEXT,
     "What happens there: a word of GS1's Core Business Vocabulary such as receiving, or a URI of "
     "your own",
     .min = 1, .max = 256, .optional = true},
    {"disposition", PARAM_TEXT,
     "The state of the goods afterwards: a word such as in_progress, or a URI of your own",
     .min = 1, .max = 256, .optional = true},
    {"biz_location", PARAM_TEXT, "Where the goods are afterwards, as a URI", .min = 1, .max = 256,
     .optional = true},
    {0},
};

/* From the Core Business Vocabulary 2.0. */
static const char biz_steps[] =
    "accepting arriving assembling collecting commissioning consigning creating_class_instance "
    "cycle_counting decommissioning departing destroying disassembling dispensing encoding "
    "entering_exiting holding inspecting installing killing loading other packing picking "
    "receiving removing repackaging repairing replacing reserving retail_selling sampling "
    "sensor_reporting shipping staging_outbound stock_taking stocking storing transporting "
    "unloading unpacking void_shipping";
static const char dispositions[] =
    "active available completeness_inferred completeness_verified conformant container_closed "
    "container_open damaged destroyed dispensed disposed encoded expired in_progress in_transit "
    "inactive mismatch_class mismatch_instance mismatch_quantity needs_replacement "
    "no_pedigree_match non_conformant non_sellable_other partially_dispensed recalled reserved "
    "retail_sold returned sellable_accessible sellable_not_accessible stolen unavailable unknown";

static bool is_uri(const char *text) {
    size_t scheme = strspn(text, LETTERS DIGITS "+-.");
    if (strspn(text, LETTERS) == 0 || text[scheme] != ':' ||
        strchr(text, '#') != strrchr(text, '#'))
        return false;
    for (;;) {
        text += strspn(text, LETTERS DIGITS "-._~:/?#@!$&'()*+,;=");
        if (text[0] != '%' || hex_digit(text[1]) < 0 || hex_digit(text[2]) < 0)
            return text[0] == '\0';
        text += 3;
    }
}

/* EPCIS 2.0 in JSON takes the vocabulary's terms only as bare words. */
static bool is_own_uri(const char *text) {
    return is_uri(text) && !text_starts_with(text, "urn:epcglobal:cbv") &&
           !strstr(text, "://ns.gs1.org/cbv/");
}

static void find_nearest_word(const char *words, const char *text, char *nearest, size_t size) {
    size_t least = SIZE_MAX;
    while (*words) {
        char word[32];
        size_t length = strcspn(words, " ");
        text_set(word, length + 1, words);
        words += length + (words[length] == ' ');
        size_t distance = text_distance(word, text);
        if (distance < least) {
            least = distance;
            text_set(nearest, size, word);
        }
    }
}

static enum status check_term(const struct value *item, const char *words, const char *path,
                              struct error *error) {
    if (!item || is_own_uri(item->text))
        return STATUS_OK;
    const char *colon = strrchr(item->text, ':');
    char nearest[32] = "";
    find_nearest_word(words, colon ? colon + 1 : item->text, nearest, sizeof nearest);
    if (text_equal(nearest, item->text))
        return STATUS_OK;
    return error_at(error, item->line,
                    "%s.%s: must be a bare word of GS1's Core Business Vocabulary or a URI of "
                    "your own; did you mean \"%s\"?",
                    path, item->key, nearest);
}

static enum status check_uri(const struct value *item, const char *path, struct error *error) {
    if (!item || is_uri(item->text))
        return STATUS_OK;
    return error_at(error, item->line,
                    "%s.%s: must be a URI, such as urn:epc:id:sgln:0614141.00777.0", path,
                    item->key);
}

enum status epcis_keys_check(const struct value *block, const char *path, struct error *error) {
    if (check_uri(value_get(block, "read_point"), path, error) ||
        check_uri(value_get(block, "biz_location"), path, error) ||
        check_term(value_get(block, "biz_step"), biz_steps, path, error) ||
        check_term(value_get(block, "disposition"), dispositions, path, error))
        return error->code;
    return STATUS_OK;
}
