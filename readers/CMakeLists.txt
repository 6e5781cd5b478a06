set(drivers r600 mu d840 rf1y qr4431 llrp)

foreach(folder transport core a0 ${drivers} worker)
    add_subdirectory(${folder})
endforeach()

add_module(readers readers_core ${drivers})
