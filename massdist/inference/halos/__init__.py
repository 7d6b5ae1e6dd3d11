"""NFW halos fitted to galaxies' shapes. Positions are in arcminutes from the halo being weighed."""
