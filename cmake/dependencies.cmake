# The system libraries, each as a target.

set(THREADS_PREFER_PTHREAD_FLAG ON)
find_package(Threads REQUIRED)
find_package(OpenSSL REQUIRED)
find_package(PkgConfig REQUIRED)

pkg_check_modules(cjson REQUIRED IMPORTED_TARGET libcjson)
pkg_check_modules(serialport REQUIRED IMPORTED_TARGET libserialport)
pkg_check_modules(sqlite REQUIRED IMPORTED_TARGET sqlite3)

# Paho has no pkg-config file. "3as" is its asynchronous client with TLS.
find_path(PAHO_INCLUDE_DIR MQTTAsync.h REQUIRED)
find_library(PAHO_LIBRARY paho-mqtt3as REQUIRED)
add_library(Paho UNKNOWN IMPORTED)
set_target_properties(Paho PROPERTIES IMPORTED_LOCATION "${PAHO_LIBRARY}"
                                      INTERFACE_INCLUDE_DIRECTORIES "${PAHO_INCLUDE_DIR}")
