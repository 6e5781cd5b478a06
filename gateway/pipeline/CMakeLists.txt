add_module(pipeline lists readers_core)
