"""From users' files to gridded patches: ingest, layout and gridding."""
