add_module(remote schema delivery)
