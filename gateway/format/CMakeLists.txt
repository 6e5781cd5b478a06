add_module(format outbox pipeline)
