add_module(llrp readers_core)
