"""What both ends of a federation share. Internal: users import `mhdc`."""
