add_module(rules lists commands)
