add_module(delivery cloud format outbox mqtt topics)
