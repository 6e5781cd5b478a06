add_module(cli config daemon)
add_program(rfid2mqtt cli)
