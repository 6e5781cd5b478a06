add_module(outbox state)
