add_module(readers_link base PkgConfig::serialport)
