add_module(cli cloud config daemon)
add_program(rfid2mqtt cli)
