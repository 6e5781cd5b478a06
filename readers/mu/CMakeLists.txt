add_module(mu a0 OpenSSL::Crypto m)
