/* Paho leaves Nagle's algorithm on, and does not give out its socket. A reply that follows the
 * acknowledgement of its command would then wait 40 ms for the broker's delayed ACK. */
#pragma once

/* Turns it off for this process's TCP connections to that port. */
void nagle_turn_off(int peer_port);
