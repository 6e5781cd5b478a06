add_module(chafon_cf readers_core)
