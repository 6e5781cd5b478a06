add_module(pipeline readers_core)
