add_module(delivery format outbox mqtt)
