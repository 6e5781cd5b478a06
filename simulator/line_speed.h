/* A pty's baud rate, which may be any number. The kernel's header for it clashes with libc's. */
#pragma once

/* 0 if it cannot be read. */
int line_speed_get(int fd);
/* Also makes the line raw. */
void line_speed_set(int fd, int baud);
