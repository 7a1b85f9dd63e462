"""Requests and answers, their checks, and the rounds in which they are exchanged."""
