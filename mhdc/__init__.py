"""Estimate a regression for a site that never measured the response, from sites that did."""
