"""The run folder. Only this package knows the paths inside one."""
