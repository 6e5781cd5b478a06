pkg_check_modules(cmocka REQUIRED IMPORTED_TARGET cmocka)
get_property(modules GLOBAL PROPERTY RFID2MQTT_MODULES)

file(GLOB unit_tests CONFIGURE_DEPENDS "unit/test_*.c")
foreach(source ${unit_tests})
    get_filename_component(name "${source}" NAME_WE)
    add_executable(${name} "${source}")
    target_link_libraries(${name} PRIVATE ${modules} PkgConfig::cmocka)
    target_compile_definitions(${name} PRIVATE FIXTURES="${CMAKE_CURRENT_SOURCE_DIR}/fixtures")
    add_test(NAME ${name} COMMAND ${name})
endforeach()

# Libraries that end-to-end tests preload into the programs.
file(GLOB shims CONFIGURE_DEPENDS "shims/*.c")
foreach(source ${shims})
    get_filename_component(name "${source}" NAME_WE)
    add_library(shim_${name} MODULE "${source}")
    target_link_libraries(shim_${name} PRIVATE ${CMAKE_DL_LIBS})
    target_compile_options(shim_${name} PRIVATE -fno-sanitize=all)
    target_link_options(shim_${name} PRIVATE -fno-sanitize=all)
    set_target_properties(shim_${name} PROPERTIES PREFIX "" OUTPUT_NAME ${name}
                          LIBRARY_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}/shims")
endforeach()

# Programs that benchmarks run.
file(GLOB benches CONFIGURE_DEPENDS "bench/*.c")
foreach(source ${benches})
    get_filename_component(name "${source}" NAME_WE)
    add_executable(bench_${name} "${source}")
    target_link_libraries(bench_${name} PRIVATE ${modules})
    set_target_properties(bench_${name} PROPERTIES OUTPUT_NAME ${name}
                          RUNTIME_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}/bench")
endforeach()

add_subdirectory(fuzz)
