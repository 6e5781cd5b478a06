add_module(d840 readers_core)
