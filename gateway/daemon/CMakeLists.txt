add_module(daemon remote)
