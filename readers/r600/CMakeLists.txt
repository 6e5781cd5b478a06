add_module(r600 a0)
