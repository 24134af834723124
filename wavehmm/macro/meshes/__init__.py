"""The domain's mesh: boxes and files, their named parts, geometry and numbering."""
