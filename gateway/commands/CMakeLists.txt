add_module(commands delivery pipeline config OpenSSL::Crypto)
