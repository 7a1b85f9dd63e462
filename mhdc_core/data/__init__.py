"""From a site's file to its rows as numbers."""
