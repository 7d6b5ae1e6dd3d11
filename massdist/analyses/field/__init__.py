"""The field posterior: true peak counts at survey noise, and mean and deviation maps."""
