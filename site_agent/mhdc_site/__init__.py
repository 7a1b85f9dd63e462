"""The site agent: holds a site's rows and answers the coordinator. Internal: users import `mhdc`."""
