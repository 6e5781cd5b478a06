add_module(m100 readers_core)
