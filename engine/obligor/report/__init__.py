"""What people read: summaries, pages and charts."""
