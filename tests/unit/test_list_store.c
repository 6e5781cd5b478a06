/* The store, and replacements in parts. Each entry is a one-byte EPC, written as a letter. */
#include "base/file.h"
#include "base/log.h"
#include "base/text.h"
#include "gateway/lists/replacement.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cmocka.h>

#define MORE true
#define LAST false

static struct {
    char folder[32];
    struct state_dir *dir;
    struct list_store *store;
    struct replacements *replacements;
    int64_t now_ms;
} rig;

static void open_store(void) {
    struct error error;
    rig.dir = state_dir_open(rig.folder, NULL, &error);
    state_dir_expect(rig.dir, STATE_LISTS);
    rig.store = list_store_open(rig.dir);
    rig.replacements = replacements_new(rig.store);
}

static void close_store(void) {
    replacements_free(rig.replacements);
    list_store_close(rig.store);
    state_dir_close(rig.dir);
}

static void restart(void) {
    close_store();
    open_store();
}

static const char *path_of(const char *name) {
    static char path[64];
    snprintf(path, sizeof path, "%s/%s", rig.folder, name);
    return path;
}

/* "!" stands for a part with a bad entry. */
static enum status send(const char *id, const char *letters, bool has_more, const char *name,
                        int number) {
    struct buffer packed = {0};
    for (const char *at = letters; *at; at++)
        list_entry_pack(&packed, &(struct list_entry){.key = BYTES((uint8_t)*at)});
    const struct error bad = {.code = STATUS_INVALID_ARGUMENT};
    const struct replacement_part part = {
        "order", id, name, number, has_more, buffer_bytes(&packed), *letters == '!' ? &bad : NULL};
    struct replacement_progress progress;
    struct error error;
    enum status status = replacements_take(rig.replacements, &part, rig.now_ms, &progress, &error);
    buffer_free(&packed);
    return status;
}

#define TAKEN(id, letters, more) assert_int_equal(send(id, letters, more, NULL, 0), STATUS_OK)
#define REFUSED(id, letters, more) assert_int_not_equal(send(id, letters, more, NULL, 0), STATUS_OK)

/* "?" if it is unknown. */
static const char *content(void) {
    static char letters[64];
    struct error error;
    struct list_table *table = list_store_hold(rig.store, "order", &error);
    if (!table)
        return "?";
    size_t count = 0;
    for (struct cursor cursor = cursor_over(list_table_packed(table)); cursor.rest.size > 0;)
        letters[count++] = (char)list_entry_unpack(&cursor).key.data[0];
    letters[count] = '\0';
    list_table_release(table);
    return letters;
}

static int set_up(void **state) {
    (void)state;
    text_set(rig.folder, sizeof rig.folder, "/tmp/list-store-XXXXXX");
    assert_non_null(mkdtemp(rig.folder));
    open_store();
    TAKEN("", "old", LAST);
    return 0;
}

static int tear_down(void **state) {
    (void)state;
    close_store();
    unlink(path_of("lists.bin"));
    unlink(path_of("lists.bin.set-aside"));
    unlink(path_of("manifest"));
    return rmdir(rig.folder);
}

static void test_repeated_parts_change_nothing(void **state) {
    (void)state;
    TAKEN("1", "a", MORE);
    TAKEN("2", "b", MORE);
    TAKEN("1", "a", MORE);
    assert_string_equal(content(), "old");
    TAKEN("3", "c", LAST);
    restart();
    TAKEN("2", "b", MORE);
    TAKEN("3", "c", LAST);
    REFUSED("3", "x", LAST);
    assert_string_equal(content(), "abc");
    TAKEN("4", "d", LAST);
    TAKEN("3", "c", LAST);
    assert_string_equal(content(), "d");
    REFUSED("", "a", MORE);
}

static void interrupt(int way) {
    if (way == 0)
        restart();
    else if (way == 1)
        rig.now_ms += REPLACEMENT_IDLE_MS;
    else
        REFUSED("bad", "!", MORE);
}

static void test_the_rest_of_a_broken_replacement_is_refused(void **state) {
    (void)state;
    for (int way = 0; way < 3; way++) {
        TAKEN("1", "a", MORE);
        interrupt(way);
        REFUSED("1", "a", MORE);
        REFUSED("2", "b", MORE);
        REFUSED("3", "c", LAST);
        REFUSED("3", "c", LAST);
        assert_string_equal(content(), "old");
    }
    TAKEN("4", "new", LAST);
    assert_string_equal(content(), "new");
}

static void test_a_sender_can_begin_again(void **state) {
    (void)state;
    TAKEN("1", "a", MORE);
    restart();
    TAKEN("2", "a", MORE);
    TAKEN("3", "b", LAST);
    assert_string_equal(content(), "ab");

    TAKEN("4", "c", MORE);
    restart();
    REFUSED("5", "d", MORE);
    rig.now_ms += 10000;
    TAKEN("6", "d", MORE);
    TAKEN("7", "e", LAST);
    assert_string_equal(content(), "de");
}

static void test_the_parts_of_two_senders_are_not_mixed(void **state) {
    (void)state;
    assert_int_equal(send("a1", "a", MORE, "first", 1), STATUS_OK);
    assert_int_equal(send("b1", "x", MORE, "second", 1), STATUS_OK);
    assert_int_equal(send("a2", "b", LAST, "first", 2), STATUS_CONFLICT);
    assert_int_equal(send("b3", "z", LAST, "second", 3), STATUS_CONFLICT);
    assert_string_equal(content(), "old");
    assert_int_equal(send("b2", "y", LAST, "second", 2), STATUS_OK);
    assert_string_equal(content(), "xy");

    TAKEN("c1", "c", MORE);
    assert_int_equal(send("d1", "m", MORE, "third", 1), STATUS_OK);
    REFUSED("c2", "d", MORE);
    assert_int_equal(send("d2", "n", LAST, "third", 2), STATUS_OK);
    REFUSED("c3", "e", LAST);
    assert_int_equal(send("e1", "p", MORE, NULL, 1), STATUS_OK);
    REFUSED("e2", "q", LAST);
    assert_string_equal(content(), "mn");
}

static void test_every_damaged_byte_is_found(void **state) {
    (void)state;
    TAKEN("1", "a", MORE);
    TAKEN("2", "b", LAST);
    struct buffer file = {0};
    struct error error;
    assert_int_equal(file_read(path_of("lists.bin"), 4096, &file, &error), STATUS_OK);
    for (size_t at = 0; at <= file.size; at++) {
        close_store();
        bool is_damaged = at < file.size;
        if (is_damaged)
            file.data[at] ^= 1;
        else
            buffer_add_text(&file, "half a change");
        unlink(path_of("manifest"));
        unlink(path_of("lists.bin.set-aside"));
        assert_int_equal(file_replace(path_of("lists.bin"), buffer_bytes(&file), &error), 0);
        open_store();
        assert_string_equal(content(), is_damaged ? "?" : "ab");
        assert_int_equal(state_dir_take_loss(rig.dir, STATE_LISTS),
                         is_damaged ? LOSS_DAMAGED : LOSS_NONE);
        if (!is_damaged)
            break;
        file.data[at] ^= 1;
    }
    buffer_free(&file);
}

static void test_a_change_that_cannot_be_written_is_not_in_force(void **state) {
    (void)state;
    unlink(path_of("lists.bin"));
    assert_int_equal(mkdir(path_of("lists.bin.new"), 0700), 0);
    REFUSED("1", "a", LAST);
    assert_string_equal(content(), "old");
    rmdir(path_of("lists.bin.new"));
    list_store_check(rig.store);
    restart();
    assert_string_equal(content(), "old");
}

static void test_the_file_does_not_grow_for_ever(void **state) {
    (void)state;
    struct buffer packed = {0};
    for (int i = 0; i < 10000; i++)
        list_entry_pack(&packed, &(struct list_entry){.key = BYTES('x')});
    struct error error;
    for (int i = 0; i < 20; i++)
        assert_int_equal(list_store_add(rig.store, "order", buffer_bytes(&packed), &error), 0);
    assert_in_range(file_size(path_of("lists.bin")), 1, 4 * packed.size);
    restart();
    assert_string_equal(content(), "oldx");
    buffer_free(&packed);
}

#define WITH_STORE(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)

int main(void) {
    log_set_level(LOG_LEVEL_ERROR);
    const struct CMUnitTest tests[] = {
        WITH_STORE(test_repeated_parts_change_nothing),
        WITH_STORE(test_the_rest_of_a_broken_replacement_is_refused),
        WITH_STORE(test_a_sender_can_begin_again),
        WITH_STORE(test_the_parts_of_two_senders_are_not_mixed),
        WITH_STORE(test_every_damaged_byte_is_found),
        WITH_STORE(test_a_change_that_cannot_be_written_is_not_in_force),
        WITH_STORE(test_the_file_does_not_grow_for_ever),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
