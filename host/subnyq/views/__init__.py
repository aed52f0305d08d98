"""Pictures, pages and live outputs."""
