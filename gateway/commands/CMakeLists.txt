add_module(commands delivery pipeline config readers_worker OpenSSL::Crypto)
