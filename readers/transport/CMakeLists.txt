add_module(readers_transport base PkgConfig::serialport)
