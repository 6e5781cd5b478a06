add_module(base Threads::Threads m)
