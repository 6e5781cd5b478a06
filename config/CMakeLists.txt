add_module(config base PkgConfig::cjson)
