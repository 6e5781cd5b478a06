add_module(sim base m)
file(GLOB model_sources CONFIGURE_DEPENDS "*/*.c")
target_sources(sim PRIVATE ${model_sources})
add_program(rfid2mqtt-sim sim)
