add_module(schema config pipeline outbox commands output passes rules homeassistant)
