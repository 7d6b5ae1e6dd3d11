"""Maps of the whole survey on the sphere, which hold the modes that patches lose."""
