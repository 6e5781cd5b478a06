add_module(a0 readers_core)
