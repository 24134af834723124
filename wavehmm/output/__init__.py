"""What a run leaves behind: series, fields, pictures and checkpoints."""
