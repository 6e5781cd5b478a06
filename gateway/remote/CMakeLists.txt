add_module(remote schema)
