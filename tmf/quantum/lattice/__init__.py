"""From a device to the atoms and the ribbons that both engines solve."""
