/* Gives a program a wall clock that a test can set.
 *
 * The file WRONG_CLOCK holds one native 64-bit integer, the seconds by which the clock is off, and
 * may be overwritten at any time. The clock counts as synchronised while that is 0. Libraries keep
 * the true time, because the kernel measures their timed waits against it. */
#include <dlfcn.h>
#include <fcntl.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/timex.h>
#include <time.h>
#include <unistd.h>

#ifdef SYS_clock_gettime64
#define SYS_GET_TIME SYS_clock_gettime64
#else
#define SYS_GET_TIME SYS_clock_gettime
#endif

static _Atomic int64_t *off_by_s;

__attribute__((constructor)) static void map_offset(void) {
    const char *path = getenv("WRONG_CLOCK");
    int fd = path ? open(path, O_RDONLY | O_CLOEXEC) : -1;
    void *mapped = mmap(NULL, sizeof *off_by_s, PROT_READ, MAP_SHARED, fd, 0);
    if (mapped == MAP_FAILED)
        abort();
    close(fd);
    off_by_s = mapped;
}

static bool is_in_program(const void *address) {
    Dl_info caller;
    Dl_info program;
    return dladdr(address, &caller) && dladdr((const void *)getauxval(AT_ENTRY), &program) &&
           caller.dli_fbase == program.dli_fbase;
}

int clock_gettime(clockid_t clock_id, struct timespec *tp) {
    int result = (int)syscall(SYS_GET_TIME, clock_id, tp);
    if (result == 0 && clock_id == CLOCK_REALTIME && off_by_s &&
        is_in_program(__builtin_return_address(0)))
        tp->tv_sec += (time_t)*off_by_s;
    return result;
}

int adjtimex(struct timex *ntx) {
    ntx->status = *off_by_s == 0 ? 0 : STA_UNSYNC;
    return ntx->status ? TIME_ERROR : TIME_OK;
}
