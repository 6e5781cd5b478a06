# What `cmake --install` and the Debian package hold.

get_property(programs GLOBAL PROPERTY RFID2MQTT_PROGRAMS)
install(TARGETS ${programs} DESTINATION bin)

# The manual pages come from --help, so a cross build has them only with an emulator.
if(CMAKE_CROSSCOMPILING_EMULATOR OR NOT CMAKE_CROSSCOMPILING)
    foreach(program ${programs})
        add_custom_command(OUTPUT ${program}.1 ${program}.1.gz
            COMMAND sh "${CMAKE_CURRENT_SOURCE_DIR}/manual-page" ${program}.1
                    ${CMAKE_CROSSCOMPILING_EMULATOR} $<TARGET_FILE:${program}>
            COMMAND gzip -9nkf ${program}.1
            DEPENDS ${program} manual-page manual-page.awk ${program}.man
            VERBATIM)
        list(APPEND pages "${CMAKE_CURRENT_BINARY_DIR}/${program}.1.gz")
    endforeach()
    add_custom_target(manual_pages ALL DEPENDS ${pages})
    install(FILES ${pages} DESTINATION share/man/man1)
endif()

foreach(program ${programs})
    install(FILES completion.bash DESTINATION share/bash-completion/completions RENAME ${program})
endforeach()

install(FILES rfid2mqtt.service DESTINATION lib/systemd/system)
install(FILES sysusers.conf DESTINATION lib/sysusers.d RENAME rfid2mqtt.conf)
install(FILES ../README.md DESTINATION share/doc/rfid2mqtt)
install(FILES ../LICENSE DESTINATION share/doc/rfid2mqtt RENAME copyright)
install(DIRECTORY ../docs DESTINATION share/doc/rfid2mqtt)
install(DIRECTORY ../config/examples DESTINATION share/doc/rfid2mqtt/config)
install(SCRIPT install-config.cmake)

include(debian/package.cmake)
