#include "simulator/pty_baud.h"

#include <asm/termbits.h>
#include <sys/ioctl.h>

int pty_baud_get(int fd) {
    struct termios2 modes;
    return ioctl(fd, TCGETS2, &modes) ? 0 : (int)modes.c_ospeed;
}

void pty_baud_set(int fd, int baud) {
    struct termios2 modes = {
        .c_cflag = CS8 | CREAD | CLOCAL | BOTHER,
        .c_cc[VMIN] = 1,
        .c_ispeed = (speed_t)baud,
        .c_ospeed = (speed_t)baud,
    };
    ioctl(fd, TCSETS2, &modes);
}
