add_module(outbox base PkgConfig::sqlite)
