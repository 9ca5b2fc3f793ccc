"""What a node declares: the types of its fields, the containers that they may be, and quick ways to make one."""
