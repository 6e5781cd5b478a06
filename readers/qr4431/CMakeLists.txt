add_module(qr4431 readers_core)
