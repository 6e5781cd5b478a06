/* Makes libserialport take a pty for a serial port: it gets an entry in sysfs, and modem lines. */
#include <dlfcn.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdbool.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <unistd.h>

/* Which of these two the library calls depends on the libc that it was built with. */
int shim_lstat(const char *path, void *status) __asm__("lstat");
int shim_lxstat(int version, const char *path, void *status) __asm__("__lxstat");

static bool is_pty_in_sysfs(const char *path) {
    static const char prefix[] = "/sys/class/tty/pts/";
    return !strncmp(path, prefix, sizeof prefix - 1);
}

/* The library wants a symbolic link there, so any one will do. */
static const char *stand_in(const char *path) {
    return is_pty_in_sysfs(path) ? "/proc/self" : path;
}

int shim_lstat(const char *path, void *status) {
    int (*next)(const char *, void *) = dlsym(RTLD_NEXT, "lstat");
    return next(stand_in(path), status);
}

int shim_lxstat(int version, const char *path, void *status) {
    int (*next)(int, const char *, void *) = dlsym(RTLD_NEXT, "__lxstat");
    return next ? next(version, stand_in(path), status) : shim_lstat(path, status);
}

ssize_t readlink(const char *path, char *buf, size_t len) {
    return readlinkat(AT_FDCWD, stand_in(path), buf, len);
}

int ioctl(int fd, unsigned long request, ...) {
    va_list arguments;
    va_start(arguments, request);
    void *argument = va_arg(arguments, void *);
    va_end(arguments);
    if (request == TIOCMGET)
        *(int *)argument = 0;
    if (request == TIOCMGET || request == TIOCMSET || request == TIOCMBIS || request == TIOCMBIC)
        return 0;
    return (int)syscall(SYS_ioctl, fd, request, argument);
}
