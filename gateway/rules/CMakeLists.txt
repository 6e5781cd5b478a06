add_module(rules lists pipeline outbox readers_worker)
