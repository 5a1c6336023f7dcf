# The equations of the well-mixed twin.
