add_module(readers_core base)
