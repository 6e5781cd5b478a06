#include "simulator/line_speed.h"

#include <asm/termbits.h>
#include <sys/ioctl.h>

int line_speed_get(int fd) {
    struct termios2 modes;
    return ioctl(fd, TCGETS2, &modes) ? 0 : (int)modes.c_ospeed;
}

void line_speed_set(int fd, int baud) {
    struct termios2 modes = {
        .c_cflag = CS8 | CREAD | CLOCAL | BOTHER,
        .c_cc[VMIN] = 1,
        .c_ispeed = (speed_t)baud,
        .c_ospeed = (speed_t)baud,
    };
    ioctl(fd, TCSETS2, &modes);
}
