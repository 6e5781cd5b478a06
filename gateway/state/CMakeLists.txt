add_module(state base PkgConfig::sqlite)
