/* Two options that Paho's socket needs. Paho does not give it out, so it is found by its port.
 *
 * With Nagle's algorithm, a reply that follows the acknowledgement of its command would wait 40 ms
 * for the broker's delayed ACK. And Paho never frees the messages that still wait for room in the
 * socket when it breaks, so the send buffer must hold a whole window. */
#pragma once

/* Sets them on this process's TCP connections to that port. */
void socket_tune(int peer_port);
