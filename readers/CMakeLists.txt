set(drivers r600 mu m100 mercury d840 chafon_cf swct rf1y qr4431 llrp)

foreach(folder transport core a0 ${drivers} worker)
    add_subdirectory(${folder})
endforeach()

add_module(readers readers_core ${drivers})
