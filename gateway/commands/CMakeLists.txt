add_module(commands outbox mqtt pipeline config readers_worker OpenSSL::Crypto)
