add_module(readers_core readers_transport base)
