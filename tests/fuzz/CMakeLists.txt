# Every test build compiles the targets, so that they keep up with the code and the linters see
# them. Only scripts/fuzz, which builds with libFuzzer's instrumentation, links the program.
file(GLOB sources CONFIGURE_DEPENDS "*.c")
add_library(fuzz_targets OBJECT ${sources})
target_compile_options(fuzz_targets PRIVATE ${STRICT_WARNINGS})
target_link_libraries(fuzz_targets PUBLIC ${modules} PkgConfig::cjson)

if(RFID2MQTT_SANITIZE MATCHES "fuzzer")
    add_executable(rfid2mqtt-fuzz)
    target_link_libraries(rfid2mqtt-fuzz PRIVATE fuzz_targets)
    target_link_options(rfid2mqtt-fuzz PRIVATE -fsanitize=fuzzer
        # See fake_bus.h.
        -Wl,--wrap=bus_send,--wrap=bus_receive,--wrap=clock_mono_ms,--wrap=clock_timeout_ms)
    set_target_properties(rfid2mqtt-fuzz PROPERTIES
                          RUNTIME_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}/bin")
endif()
