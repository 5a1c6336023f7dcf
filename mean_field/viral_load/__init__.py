"""The well-mixed twin for viral loads: a renewal equation, whose kernel is a mean over people's own curves."""
