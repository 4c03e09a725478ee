"""How names reach objects: the hook specifications and the registry."""
