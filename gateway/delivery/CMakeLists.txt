add_module(delivery output outbox mqtt topics)
