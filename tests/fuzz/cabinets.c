/* passes.bin, which may come damaged from disk. The input is the file between its version and its
 * hash. */
#include "tests/fuzz/fuzz.h"

#include "base/hash.h"
#include "gateway/passes/cabinet_file.h"

void fuzz_cabinets(struct bytes input) {
    struct buffer file = {0}, first = {0}, second = {0};
    buffer_add_text(&file, "R2MC\x01");
    buffer_add_bytes(&file, input);
    buffer_add_big(&file, hash_bytes(0, buffer_bytes(&file)), sizeof(uint64_t));
    struct cabinet *list = NULL;
    if (cabinets_unpack(buffer_bytes(&file), &list)) {
        cabinets_pack(list, SIZE_MAX, &first);
        cabinets_free(&list);
        REQUIRE(cabinets_unpack(buffer_bytes(&first), &list));
        cabinets_pack(list, SIZE_MAX, &second);
        REQUIRE(bytes_equal(buffer_bytes(&first), buffer_bytes(&second)));
    }
    for (struct cabinet *cabinet = list; cabinet; cabinet = cabinet->next) {
        struct value *pass = value_new_record();
        value_put(pass, "tags", value_new_list());
        contents_compare(&cabinet->contents, pass);
        value_free(require_publishable(pass));
        value_free(pass);
    }
    cabinets_free(&list);
    buffer_free(&second);
    buffer_free(&first);
    buffer_free(&file);
}
