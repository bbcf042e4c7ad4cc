"""The keeper's state machine: messages and the time go in, events and answers come out. It does no I/O."""
