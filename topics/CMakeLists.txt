add_module(topics base mqtt)
