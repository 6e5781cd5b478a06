add_module(config base mqtt PkgConfig::cjson)
