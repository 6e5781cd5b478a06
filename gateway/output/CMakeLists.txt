add_module(output config outbox pipeline topics OpenSSL::Crypto)
