add_module(homeassistant commands config delivery lists pipeline readers_worker)
