# The messages of the network twin.
