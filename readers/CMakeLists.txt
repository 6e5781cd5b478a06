
add_subdirectory(sim)
