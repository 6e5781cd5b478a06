# Each source folder is one static library; a program adds a main.c to its folder's library.

function(add_module name)
    file(GLOB sources CONFIGURE_DEPENDS "*.c")
    list(FILTER sources EXCLUDE REGEX "/main\\.c$")
    add_library(${name} STATIC ${sources})
    target_include_directories(${name} PUBLIC "${PROJECT_SOURCE_DIR}")
    target_compile_options(${name} PRIVATE ${STRICT_WARNINGS})
    target_link_libraries(${name} PUBLIC ${ARGN})
    set_property(GLOBAL APPEND PROPERTY RFID2MQTT_MODULES ${name})
endfunction()

function(add_program name)
    add_executable(${name} main.c)
    target_compile_options(${name} PRIVATE ${STRICT_WARNINGS})
    target_link_libraries(${name} PRIVATE ${ARGN})
    set_target_properties(${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}/bin")
    set_property(GLOBAL APPEND PROPERTY RFID2MQTT_PROGRAMS ${name})
endfunction()
