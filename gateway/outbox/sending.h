/* The outbox as its one sender sees it:
 *
 *     while ((channel = outbox_next_channel(outbox, false, &deadline_ms)))
 *         if (channel_take(channel, bytes, &batch))
 *             ticket = channel_sent(channel, &batch, records_that_fitted, estimate);
 *
 * and later outbox_channel_awaiting, then channel_acknowledge or channel_rewind. A channel from
 * either outbox_ call holds until the next such call, so keep the ticket and not the channel.
 * Nothing here waits for the disk. */
#pragma once

#include "base/waker.h"
#include "gateway/outbox/outbox.h"

/* It is woken for work that comes before the last deadline given. NULL to stop that. */
void outbox_set_waker(struct outbox *outbox, const struct waker *waker);
/* A channel whose message is due, each in its turn; with `hurry`, whatever batch_ms says. Or NULL,
 * with the time at which to ask again. */
struct channel *outbox_next_channel(struct outbox *outbox, bool hurry, int64_t *deadline_ms);
/* The channel of a message that the broker has answered, or NULL if it was rewound meanwhile. */
struct channel *outbox_channel_awaiting(struct outbox *outbox, uint64_t ticket);
/* Whether any record or gap waits that is not held back. */
bool outbox_has_work(struct outbox *outbox);
/* After a lost connection: all that was not acknowledged is to be sent again. A hold that has an
 * end stays, since some brokers hang up after each refusal. */
void outbox_rewind(struct outbox *outbox);
/* Ends the hold on every channel. */
void outbox_lift_holds(struct outbox *outbox);

enum record_kind channel_kind(const struct channel *channel);
/* NULL for the gateway's own. */
const char *channel_reader(const struct channel *channel);

/* Copies the next records into `batch`, `bytes` of them or more if so many wait. False where none
 * do, or they must first come from disk. True must be followed by channel_sent, _discard or
 * _rewind. */
bool channel_take(struct channel *channel, size_t bytes, struct batch *batch);
/* The first `count` records, at least one, went into a message, and the rest go back. About
 * `full_count` would fill a message. Returns the message's ticket. */
uint64_t channel_sent(struct channel *channel, const struct batch *batch, size_t count,
                      size_t full_count);
/* Declares the batch's first record as a gap, and puts the rest back. False, with nothing done,
 * where it is itself a gap. */
bool channel_discard(struct channel *channel, const struct batch *batch, bool damaged);

/* In any order. Records are removed once all before them are acknowledged too. */
void channel_acknowledge(struct channel *channel, uint64_t ticket);
/* While the broker refuses its topic, a channel is the first to be dropped from a full outbox. */
void channel_set_refused(struct channel *channel, bool is_refused);
bool channel_is_refused(const struct channel *channel);
/* Nothing more is sent before the monotonic `until_ms`. */
void channel_hold(struct channel *channel, int64_t until_ms);
/* All that is not removed is to be sent again, not before the monotonic `retry_ms`. */
void channel_rewind(struct channel *channel, int64_t retry_ms);
