add_module(mqtt base Paho OpenSSL::SSL)
