"""What is done about an outbreak: testing, tracing, pulses and their schedules."""
