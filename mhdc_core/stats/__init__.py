"""Statistics on arrays. Nothing here knows a message or a plan."""
