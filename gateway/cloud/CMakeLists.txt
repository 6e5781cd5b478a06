add_module(cloud config mqtt)
