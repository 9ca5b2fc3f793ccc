"""What terms mean: a stepper to read, and a machine for real work. Neither goes through CPS."""
