add_subdirectory(core)
add_subdirectory(a0)
add_subdirectory(mu)
add_subdirectory(sim)
