add_module(passes lists pipeline outbox output readers_worker)
