add_module(readers_worker readers)
