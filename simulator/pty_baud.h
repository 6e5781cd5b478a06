/* Gets and sets a pty's baud rate, which may be any number. This has a file of its own because
 * the kernel's termios header clashes with libc's. */
#pragma once

/* 0 if it cannot be read. */
int pty_baud_get(int fd);
/* Also puts the pty in raw mode. */
void pty_baud_set(int fd, int baud);
