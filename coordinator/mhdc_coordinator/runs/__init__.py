"""Running studies and inquiries over the task queue."""
