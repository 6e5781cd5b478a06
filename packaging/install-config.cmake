# Installs the first configuration, and never overwrites one. Runs at install time, when the prefix
# is final: the prefixes whose units systemd finds use /etc, and any other stays self-contained.

set(folder "${CMAKE_INSTALL_PREFIX}/etc/rfid2mqtt")
if(CMAKE_INSTALL_PREFIX MATCHES "^/usr(/local)?/?$")
    set(folder /etc/rfid2mqtt)
endif()

if(EXISTS "$ENV{DESTDIR}${folder}/config.json")
    message(STATUS "Keeping: $ENV{DESTDIR}${folder}/config.json")
else()
    # Out of the manifest, so that uninstalling by it leaves the user's file.
    set(installed ${CMAKE_INSTALL_MANIFEST_FILES})
    file(INSTALL "${CMAKE_CURRENT_LIST_DIR}/config.json" DESTINATION "${folder}")
    set(CMAKE_INSTALL_MANIFEST_FILES ${installed})
endif()
