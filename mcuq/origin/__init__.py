"""Where the uncertainty originates: by source, by stage and by method."""
