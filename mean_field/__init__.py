"""The deterministic twins: ODEs with impulses, daily maps and reproduction numbers."""
