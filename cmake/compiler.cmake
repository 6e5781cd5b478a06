# Language level, warnings and sanitizers.

if(NOT CMAKE_BUILD_TYPE)
    set(CMAKE_BUILD_TYPE RelWithDebInfo CACHE STRING "Build type" FORCE)
endif()

set(CMAKE_C_STANDARD 11)
set(CMAKE_C_STANDARD_REQUIRED ON)
set(CMAKE_C_EXTENSIONS OFF)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)

add_compile_definitions(_GNU_SOURCE RFID2MQTT_VERSION="${PROJECT_VERSION}")
# On 32-bit boxes the libraries may have a narrower time_t than this, so never pass them one.
add_compile_definitions(_FILE_OFFSET_BITS=64 _TIME_BITS=64)
add_compile_options(-fstack-protector-strong -ffunction-sections -fdata-sections)
add_link_options(-Wl,--gc-sections -Wl,--as-needed -Wl,-z,relro -Wl,-z,now)

set(STRICT_WARNINGS -Wall -Wextra -Wconversion -Wshadow -Wformat=2 -Wno-format-nonliteral
                    -Wstrict-prototypes -Wmissing-prototypes -Wvla)
if(CMAKE_C_COMPILER_ID STREQUAL "GNU")
    # Messages are cut to fixed buffers on purpose.
    list(APPEND STRICT_WARNINGS -Wno-format-truncation)
endif()
if(RFID2MQTT_WERROR)
    list(APPEND STRICT_WARNINGS -Werror)
endif()

# A read passes through many small functions in several modules, so the gateway is optimised as a
# whole. The objects also keep their plain code: other programs link quickly, and can wrap calls.
if(CMAKE_C_COMPILER_ID STREQUAL "GNU" AND CMAKE_BUILD_TYPE MATCHES "Rel" AND NOT RFID2MQTT_SANITIZE)
    add_compile_options(-flto -ffat-lto-objects)
    add_link_options($<IF:$<STREQUAL:$<TARGET_PROPERTY:NAME>,rfid2mqtt>,-flto=auto,-fno-lto>)
endif()

if(RFID2MQTT_SANITIZE)
    add_compile_options(-fsanitize=${RFID2MQTT_SANITIZE} -fno-sanitize-recover=all
                        -fno-omit-frame-pointer)
    add_link_options(-fsanitize=${RFID2MQTT_SANITIZE})
endif()
