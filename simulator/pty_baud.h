/* A pty's baud rate, which may be any number. The kernel's header for it clashes with libc's. */
#pragma once

/* 0 if it cannot be read. */
int pty_baud_get(int fd);
/* Also makes the line raw. */
void pty_baud_set(int fd, int baud);
