cmake_minimum_required(VERSION 3.18)
project(rfid2mqtt VERSION 0.1.0 LANGUAGES C
        DESCRIPTION "MQTT edge gateway for UHF RFID readers")

option(RFID2MQTT_WERROR "Treat compiler warnings as errors" OFF)
option(RFID2MQTT_TESTS "Build the unit tests and test helpers (needs cmocka)" OFF)
set(RFID2MQTT_SANITIZE "" CACHE STRING "Sanitizers to build with, such as address,undefined")

include(cmake/compiler.cmake)
include(cmake/dependencies.cmake)
include(cmake/modules.cmake)

add_subdirectory(base)
add_subdirectory(readers)
add_subdirectory(mqtt)
add_subdirectory(topics)
add_subdirectory(config)
add_subdirectory(gateway)
add_subdirectory(dashboard)
add_subdirectory(simulator)
add_subdirectory(packaging)

if(RFID2MQTT_TESTS)
    enable_testing()
    add_subdirectory(tests)
endif()
