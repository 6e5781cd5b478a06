add_module(rules lists pipeline passes outbox readers_worker)
