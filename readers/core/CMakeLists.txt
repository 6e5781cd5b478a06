add_module(readers_core readers_link base)
