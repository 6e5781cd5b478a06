add_module(homeassistant config delivery lists pipeline readers_worker)
