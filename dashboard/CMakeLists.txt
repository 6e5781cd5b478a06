pkg_check_modules(microhttpd REQUIRED IMPORTED_TARGET libmicrohttpd)

file(GLOB page_files CONFIGURE_DEPENDS page/*.html page/*.css page/*.js page/*.svg)
add_custom_command(OUTPUT page.c DEPENDS embed.cmake ${page_files} VERBATIM
    COMMAND "${CMAKE_COMMAND}" "-DFILES=${page_files}" -DOUTPUT=page.c
            -P "${CMAKE_CURRENT_SOURCE_DIR}/embed.cmake")

add_module(dashboard config lists readers_core remote schema topics PkgConfig::microhttpd OpenSSL::Crypto)
target_sources(dashboard PRIVATE "${CMAKE_CURRENT_BINARY_DIR}/page.c")
add_program(rfid2mqtt-dashboard dashboard)
