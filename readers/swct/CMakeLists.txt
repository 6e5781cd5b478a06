add_module(swct readers_core)
