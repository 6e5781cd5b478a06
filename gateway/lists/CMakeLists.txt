add_module(lists config state readers_core)
