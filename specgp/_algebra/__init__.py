"""What lies between the public classes and the core: inputs, the system, and its solutions."""
