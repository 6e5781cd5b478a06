add_module(passes lists pipeline outbox readers_worker)
