add_module(schema config pipeline outbox commands format cloud)
