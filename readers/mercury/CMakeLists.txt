add_module(mercury readers_core)
