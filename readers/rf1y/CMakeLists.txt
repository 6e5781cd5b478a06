add_module(rf1y readers_core)
