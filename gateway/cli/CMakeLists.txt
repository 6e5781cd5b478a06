add_module(cli config)
add_program(rfid2mqtt cli)
